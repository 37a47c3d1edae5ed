//! The README's chart: each contender's GB/s, as a geometric mean over the shapes.

use std::path::Path;

use anyhow::Result;
use measure::workload::Kind;
use plotters::{
    prelude::*,
    style::text_anchor::{HPos, Pos, VPos},
};
use vsum::Field;

use crate::cell::{Mode, Outcome};

const CONTENDERS: [(&str, RGBColor); 5] = [
    ("ceiling", RGBColor(200, 200, 200)),
    ("vsum", RGBColor(0, 114, 178)),
    ("ISA-L", RGBColor(230, 159, 0)),
    ("reed-solomon-erasure", RGBColor(204, 121, 167)),
    ("Plonky3", RGBColor(0, 158, 115)),
];
const GROUPS: [(Field, usize); 6] = [
    (Field::GF256, 1),
    (Field::GF256, 2),
    (Field::GF256, 4),
    (Field::GF256, 16),
    (Field::P31, 1),
    (Field::P31, 4),
];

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
    let speed = |(field, outputs), name| {
        geometric_mean(
            group(outcomes, field, Mode::Plain, outputs)
                .filter_map(|outcome| outcome.gb_per_s.get(name).copied()),
        )
    };
    let top =
        GROUPS.into_iter().filter_map(|group| speed(group, "ceiling")).fold(1.0, f64::max) * 1.35;
    let area = SVGBackend::new(path, (900, 380)).into_drawing_area();
    area.fill(&WHITE)?;
    let mut builder = ChartBuilder::on(&area);
    builder
        .caption("GB/s of shard on one thread (geometric mean over shapes)", ("sans-serif", 20))
        .margin(12);
    let mut chart = builder
        .x_label_area_size(30)
        .y_label_area_size(36)
        .build_cartesian_2d(-0.5..GROUPS.len() as f64 - 0.5, 0.0..top)?;
    let label = |x: &f64| {
        GROUPS
            .get(*x as usize)
            .map_or_else(String::new, |(field, outputs)| format!("{field}, {outputs} out"))
    };
    let mut mesh = chart.configure_mesh();
    mesh.disable_mesh()
        .x_labels(GROUPS.len())
        .x_label_formatter(&label)
        .y_label_formatter(&|y| format!("{y:.0}"))
        .label_style(("sans-serif", 15))
        .draw()?;
    let above = TextStyle::from(("sans-serif", 13)).pos(Pos::new(HPos::Center, VPos::Bottom));
    for (place, (name, colour)) in CONTENDERS.into_iter().enumerate() {
        let slot = if name == "Plonky3" { 2.0 } else { place as f64 };
        let bars: Vec<_> = (0..)
            .zip(GROUPS)
            .filter_map(|(x, group)| Some((f64::from(x) - 0.4 + 0.2 * slot, speed(group, name)?)))
            .collect();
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
    Ok(area.present()?)
}
