//! The README's chart: each contender's GB/s, for dense queries, v-sums and look-ups.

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
    LISTED, LOOK_UPS,
    cell::{Mode, Outcome},
};

const CONTENDERS: [(&str, RGBColor); 5] = [
    ("ceiling", RGBColor(200, 200, 200)),
    ("vsum", RGBColor(0, 114, 178)),
    ("ISA-L", RGBColor(230, 159, 0)),
    ("reed-solomon-erasure", RGBColor(204, 121, 167)),
    ("Plonky3", RGBColor(0, 158, 115)),
];

/// A group of bars: dense queries with this many outputs, or one other kind of query.
#[derive(Clone, Copy)]
enum Group {
    Dense(Field, usize),
    Other(Field, Kind),
}

impl Group {
    fn speed(self, outcomes: &[Outcome], contender: &str) -> Option<f64> {
        let speed = |outcome: &Outcome| outcome.gb_per_s.get(contender).copied();
        match self {
            Self::Dense(field, outputs) => {
                geometric_mean(group(outcomes, field, Mode::Plain, outputs).filter_map(speed))
            }
            Self::Other(field, kind) => outcomes
                .iter()
                .find(|found| {
                    (found.cell.field, found.cell.kind, found.cell.mode)
                        == (field, kind, Mode::Plain)
                })
                .and_then(speed),
        }
    }

    fn label(self) -> String {
        match self {
            Self::Dense(field, outputs) => format!("{field}, {outputs} out"),
            Self::Other(field, Kind::Listed { functions, .. }) => format!("{field}, V={functions}"),
            Self::Other(_, kind @ Kind::Keys(_)) => kind.to_string(),
            Self::Other(field, _) => format!("{field}, mixed"),
        }
    }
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
) -> impl Iterator<Item = &Outcome> {
    outcomes.iter().filter(move |outcome| {
        let Kind::Dense { rows, outputs } = outcome.cell.kind else { return false };
        (outcome.cell.field, outcome.cell.mode, outputs) == (field, mode, count)
            && (field != Field::P31 || rows > 16)
    })
}

pub fn draw(outcomes: &[Outcome], path: &Path) -> Result<()> {
    let dense = [(Field::GF256, &[1, 2, 4, 16][..]), (Field::P31, &[1, 4])];
    let dense: Vec<_> = dense
        .iter()
        .flat_map(|&(field, counts)| {
            counts.iter().map(move |&outputs| Group::Dense(field, outputs))
        })
        .collect();
    let kinds = || LISTED.into_iter().chain([Kind::Mixed]);
    let v_sums: Vec<_> = [Field::GF256, Field::P31]
        .into_iter()
        .flat_map(|field| kinds().map(move |kind| Group::Other(field, kind)))
        .collect();

    let area = SVGBackend::new(path, (1000, 960)).into_drawing_area();
    area.fill(&WHITE)?;
    let (upper, lower) = area.split_vertically(370);
    let (middle, lower) = lower.split_vertically(330);
    let title = "Dense queries: GB/s of shard on one thread (geometric mean over shapes)";
    draw_panel(&upper, title, &dense, outcomes)?;
    draw_panel(&middle, "V-sums: listed with V functions, and mixed", &v_sums, outcomes)?;
    let look_ups = LOOK_UPS.map(|kind| Group::Other(Field::GF256, kind));
    draw_panel(
        &lower,
        "Look-ups with proofs: one pass answers all of the keys",
        &look_ups,
        outcomes,
    )?;
    Ok(area.present()?)
}

fn draw_panel(
    area: &DrawingArea<SVGBackend, Shift>,
    title: &str,
    groups: &[Group],
    outcomes: &[Outcome],
) -> Result<()> {
    let ceilings = groups.iter().filter_map(|group| group.speed(outcomes, "ceiling"));
    // The legend sits above the bars.
    let top = ceilings.fold(1.0, f64::max) * 1.55;
    let mut builder = ChartBuilder::on(area);
    builder.caption(title, ("sans-serif", 18)).margin(12);
    let mut chart = builder
        .x_label_area_size(30)
        .y_label_area_size(36)
        .build_cartesian_2d(-0.5..groups.len() as f64 - 0.5, 0.0..top)?;
    let label = |x: &f64| groups.get(*x as usize).map_or_else(String::new, |group| group.label());
    let mut mesh = chart.configure_mesh();
    mesh.disable_mesh()
        .x_labels(groups.len())
        .x_label_formatter(&label)
        .y_label_formatter(&|y| format!("{y:.0}"))
        .label_style(("sans-serif", 13))
        .draw()?;
    let above = TextStyle::from(("sans-serif", 13)).pos(Pos::new(HPos::Center, VPos::Bottom));
    for (place, (name, colour)) in CONTENDERS.into_iter().enumerate() {
        let slot = if name == "Plonky3" { 2.0 } else { place as f64 };
        let bars: Vec<_> = (0..)
            .zip(groups)
            .filter_map(|(x, group)| {
                Some((f64::from(x) - 0.4 + 0.2 * slot, group.speed(outcomes, name)?))
            })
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
