//! The README's chart: each contender's GB/s, for a table's default sum, v-sums and dense queries.

use std::path::Path;

use anyhow::Result;
use measure::workload::Kind;
use plotters::{
    coord::Shift,
    prelude::*,
    style::text_anchor::{HPos, Pos, VPos},
};
use vsum::Field;

use crate::{
    CATALOGUES, LISTED, SHAPES,
    cell::{Mode, Outcome},
    tables::TableOutcome,
};

const CONTENDERS: [(&str, RGBColor); 6] = [
    ("ceiling", RGBColor(200, 200, 200)),
    ("vsum", RGBColor(0, 114, 178)),
    ("ISA-L", RGBColor(230, 159, 0)),
    ("reed-solomon-erasure", RGBColor(204, 121, 167)),
    ("Plonky3", RGBColor(0, 158, 115)),
    ("NumPy, with no privacy", RGBColor(213, 94, 0)),
];

/// A label, and the height of the bar of each of the [`CONTENDERS`] that has one.
type Group = (String, [Option<f64>; CONTENDERS.len()]);

fn group_of<'a>(label: String, outcomes: impl Iterator<Item = &'a Outcome> + Clone) -> Group {
    let speeds = |name| outcomes.clone().filter_map(move |own| own.gb_per_s.get(name).copied());
    (label, CONTENDERS.map(|(name, _)| geometric_mean(speeds(name))))
}

pub fn geometric_mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let logarithms: Vec<_> = values.map(f64::ln).collect();
    (!logarithms.is_empty())
        .then(|| (logarithms.iter().sum::<f64>() / logarithms.len() as f64).exp())
}

/// The races of one field, mode and number of outputs. Plonky3 allocates its result, which on the
/// widest rows would count against it, so its field leaves that shape out.
pub fn group(
    outcomes: &[Outcome],
    field: Field,
    mode: Mode,
    count: usize,
) -> impl Iterator<Item = &Outcome> + Clone {
    outcomes.iter().filter(move |outcome| {
        let Kind::Dense { rows, outputs } = outcome.cell.kind else { return false };
        (outcome.cell.field, outcome.cell.mode, outputs) == (field, mode, count)
            && SHAPES.contains(&rows)
            && (field != Field::P31 || rows > 16)
    })
}

pub fn draw(outcomes: &[Outcome], tables: &[TableOutcome], path: &Path) -> Result<()> {
    let is_default =
        |own: &&TableOutcome| own.sums == 1 && own.is_narrow && own.kernel == tables[0].kernel;
    let table = |own: &TableOutcome| {
        // A narrow cell of a (3,2) shard stands for two cells of the table.
        let speed = |milliseconds| Some(own.shard_bytes as f64 / 2.0 / milliseconds / 1e6);
        (
            format!("{} columns", own.columns),
            [speed(own.ceiling), speed(own.node), None, None, None, speed(own.numpy)],
        )
    };
    let tables: Vec<_> = tables.iter().filter(is_default).map(table).collect();

    let listed = |(field, kind): (Field, Kind)| {
        let Kind::Listed { functions, .. } = kind else { unreachable!("it is a catalogue") };
        let is_own = move |own: &&Outcome| {
            (own.cell.field, own.cell.kind, own.cell.mode) == (field, kind, Mode::Plain)
        };
        group_of(format!("{field}, V={functions}"), outcomes.iter().filter(is_own))
    };
    let bytes = LISTED.iter().chain(&CATALOGUES[1..3]).map(|&kind| (Field::GF256, kind));
    let v_sums: Vec<_> = bytes.chain(LISTED.map(|kind| (Field::P31, kind))).map(listed).collect();

    let dense = |(field, outputs)| {
        group_of(format!("{field}, {outputs} out"), group(outcomes, field, Mode::Plain, outputs))
    };
    let bytes = [1, 2, 4, 16].map(|outputs| (Field::GF256, outputs)).into_iter();
    let dense: Vec<_> = bytes.chain([(Field::P31, 1), (Field::P31, 4)]).map(dense).collect();

    let area = SVGBackend::new(path, (1000, 960)).into_drawing_area();
    area.fill(&WHITE)?;
    let panels = [
        (
            "A table's default sum, private and tagged: billions of the table's cells a second",
            tables,
        ),
        ("V-sums of the scheme listed, with V functions: GB/s of shard", v_sums),
        ("Dense queries: GB/s of shard (geometric mean over shapes)", dense),
    ];
    for (area, (title, groups)) in area.split_evenly((panels.len(), 1)).iter().zip(&panels) {
        draw_panel(area, title, groups)?;
    }
    Ok(area.present()?)
}

fn draw_panel(area: &DrawingArea<SVGBackend, Shift>, title: &str, groups: &[Group]) -> Result<()> {
    // The legend sits above the bars.
    let top = groups.iter().flat_map(|group| group.1).flatten().fold(1.0, f64::max) * 1.7;
    let mut builder = ChartBuilder::on(area);
    builder.caption(title, ("sans-serif", 18)).margin(12);
    let mut chart = builder
        .x_label_area_size(30)
        .y_label_area_size(36)
        .build_cartesian_2d(-0.5..groups.len() as f64 - 0.5, 0.0..top)?;
    let label = |x: &f64| groups.get(*x as usize).map_or_else(String::new, |group| group.0.clone());
    let mut mesh = chart.configure_mesh();
    mesh.disable_mesh()
        .x_labels(groups.len())
        .x_label_formatter(&label)
        .y_label_formatter(&|y| format!("{y:.0}"))
        .label_style(("sans-serif", 13))
        .draw()?;
    let above = TextStyle::from(("sans-serif", 13)).pos(Pos::new(HPos::Center, VPos::Bottom));
    for (place, (name, colour)) in CONTENDERS.into_iter().enumerate() {
        // The peers after the fourth never race beside ISA-L, and take its place.
        let slot = if place < 4 { place as f64 } else { 2.0 };
        let bars: Vec<_> = (0..)
            .zip(groups)
            .filter_map(|(x, group)| Some((f64::from(x) - 0.4 + 0.2 * slot, group.1[place]?)))
            .collect();
        if bars.is_empty() {
            continue;
        }
        let series = chart.draw_series(
            bars.iter().map(|&(x, y)| Rectangle::new([(x, 0.0), (x + 0.19, y)], colour.filled())),
        )?;
        series
            .label(name)
            .legend(move |(x, y)| Rectangle::new([(x, y - 5), (x + 12, y + 5)], colour.filled()));
        chart.draw_series(bars.iter().map(|&(x, y)| {
            Text::new(format!("{y:.1}"), (x + 0.095, y + top / 100.0), above.clone())
        }))?;
    }
    chart
        .configure_series_labels()
        .position(SeriesLabelPosition::UpperMiddle)
        .margin(0)
        .label_font(("sans-serif", 13))
        .draw()?;
    Ok(())
}
