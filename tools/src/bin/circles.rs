//! Fails if sibling modules of a crate import one another, directly or through other siblings.
//!
//! Each argument is the root file of a crate. A path counts for the module that defines what it
//! names, so a re-export hides no circle. Tests may import anything.

use std::{
    collections::{BTreeMap, BTreeSet},
    env, fs,
    path::Path,
};

use anyhow::{Context, Result, ensure};
use petgraph::{algo::tarjan_scc, graphmap::DiGraphMap};
use syn::{Attribute, Item, UseTree, visit::Visit};

/// The names that lead to a module or an item.
type Names = Vec<String>;

#[derive(Default)]
struct Module {
    /// What each name that a `use` brings in stands for.
    imports: BTreeMap<String, Names>,
    /// Every path that the module's code has.
    paths: BTreeSet<Names>,
}

impl Module {
    fn add_use(&mut self, tree: &UseTree, prefix: &[String]) {
        let with = |name: &syn::Ident| [prefix, &[name.to_string()]].concat();
        let (name, path) = match tree {
            UseTree::Path(path) => return self.add_use(&path.tree, &with(&path.ident)),
            UseTree::Group(group) => {
                return group.items.iter().for_each(|tree| self.add_use(tree, prefix));
            }
            UseTree::Name(name) => (name.ident.to_string(), with(&name.ident)),
            UseTree::Rename(rename) => (rename.rename.to_string(), with(&rename.ident)),
            UseTree::Glob(_) => ("*".into(), prefix.to_vec()),
        };
        self.paths.insert(path.clone());
        self.imports.insert(name, path);
    }
}

impl Visit<'_> for Module {
    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        self.add_use(&item.tree, &[]);
    }

    fn visit_path(&mut self, path: &syn::Path) {
        self.paths.insert(path.segments.iter().map(|part| part.ident.to_string()).collect());
        syn::visit::visit_path(self, path);
    }

    fn visit_visibility(&mut self, _: &syn::Visibility) {}
}

fn is_for_tests(attributes: &[Attribute]) -> bool {
    let mut conditions = attributes.iter().filter_map(|it| it.meta.require_list().ok());
    conditions.any(|list| {
        let text = list.tokens.to_string();
        list.path.is_ident("cfg") && (text == "test" || text.starts_with("all (test"))
    })
}

#[derive(Default)]
struct Crate(BTreeMap<Names, Module>);

impl Crate {
    /// Reads a module's file, and those of its children, which are in `folder`.
    fn read(&mut self, name: Names, file: &Path, folder: &Path) -> Result<()> {
        let text = fs::read_to_string(file).with_context(|| file.display().to_string())?;
        self.add(name, &syn::parse_file(&text)?.items, folder)
    }

    fn add(&mut self, name: Names, items: &[Item], folder: &Path) -> Result<()> {
        let mut module = Module::default();
        for item in items {
            let Item::Mod(child) = item else {
                module.visit_item(item);
                continue;
            };
            let name = [&name[..], &[child.ident.to_string()]].concat();
            let folder = folder.join(child.ident.to_string());
            match &child.content {
                _ if is_for_tests(&child.attrs) => {}
                Some((_, items)) => self.add(name, items, &folder)?,
                None if folder.join("mod.rs").exists() => {
                    self.read(name, &folder.join("mod.rs"), &folder)?
                }
                None => self.read(name, &folder.with_extension("rs"), &folder)?,
            }
        }
        self.0.insert(name, module);
        Ok(())
    }

    /// The module that a path leads to from `start`, or the last one on the way that is in this crate.
    fn resolve(&self, start: &Names, path: &[String]) -> Names {
        let mut here = start.clone();
        for name in path {
            let child = [&here[..], std::slice::from_ref(name)].concat();
            here = match name.as_str() {
                "crate" => Names::new(),
                "self" => here,
                "super" => here[..here.len() - 1].to_vec(),
                _ if self.0.contains_key(&child) => child,
                _ => match self.0[&here].imports.get(name) {
                    Some(target) if target[0] != *name => return self.resolve(&here, target),
                    _ => return here,
                },
            };
        }
        here
    }

    /// For each pair of siblings of which the first uses the second, one place where it does.
    fn dependencies(&self) -> BTreeMap<(String, String), String> {
        let mut found = BTreeMap::new();
        for (user, module) in &self.0 {
            for path in &module.paths {
                let used = self.resolve(user, path);
                let Some(fork) = user.iter().zip(&used).position(|(a, b)| a != b) else { continue };
                let siblings = (user[..=fork].join("::"), used[..=fork].join("::"));
                let place = format!("{} uses {}", user.join("::"), path.join("::"));
                found.entry(siblings).or_insert(place);
            }
        }
        found
    }
}

fn main() -> Result<()> {
    let mut circles = 0;
    for root in env::args().skip(1) {
        let (mut modules, root) = (Crate::default(), Path::new(&root));
        modules.read(Names::new(), root, root.parent().context("give the path of a file")?)?;
        let dependencies = modules.dependencies();
        let graph = DiGraphMap::<_, ()>::from_edges(dependencies.keys().map(|(a, b)| (a, b)));
        for circle in tarjan_scc(&graph).iter().filter(|modules| modules.len() > 1) {
            circles += 1;
            println!("a circle in {}: {circle:?}", root.display());
            for ((user, used), place) in &dependencies {
                if circle.contains(&user) && circle.contains(&used) {
                    println!("    {place}");
                }
            }
        }
    }
    ensure!(circles == 0, "circles of imports: {circles}");
    Ok(())
}
