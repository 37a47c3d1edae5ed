//! Plots the rates that real requests reach against M, beside capacity, into `docs/rates.svg`.

use anyhow::{Result, ensure};
use measure::{
    cluster::{Cluster, answer},
    repository,
    workload::fill,
};
use plotters::prelude::*;
use vsum::{Code, Engine, Field, Function, Scheme, rates};

const MOST: usize = 8;
/// A multiple of every scheme's rows, and long enough for the headers not to show.
const MESSAGE_BYTES: usize = 2 * 6561 * 64;

/// Result bytes over downloaded bytes with no tags, or nothing where the scheme is past its limits.
fn measure(cluster: &Cluster, scheme: Scheme) -> Result<Option<f64>> {
    let Ok((queries, decoder)) =
        cluster.client().scheme(scheme).unauthenticated().request(&Function::message(0))
    else {
        return Ok(None);
    };
    let answers: Vec<_> = queries
        .iter()
        .map(|query| answer(&Engine::default(), query, &cluster.shard(query.node())))
        .collect();
    ensure!(decoder.decode(&answers)? == cluster.messages[0], "{scheme} is wrong");
    Ok(Some(MESSAGE_BYTES as f64 / answers.concat().len() as f64))
}

fn main() -> Result<()> {
    let code = Code::reed_solomon(Field::GF256, 3, 2)?;
    let message = |seed| {
        let mut message = vec![0; MESSAGE_BYTES];
        fill(Field::GF256, &mut message, seed as u64);
        message
    };
    let clusters: Vec<_> = (1..=MOST)
        .map(|messages| Cluster::new(&code, (0..messages).map(message).collect()))
        .collect();

    let path = repository().join("docs/rates.svg");
    let area = SVGBackend::new(&path, (720, 400)).into_drawing_area();
    area.fill(&WHITE)?;
    let mut builder = ChartBuilder::on(&area);
    builder
        .caption("Measured rate on a (3,2) code", ("sans-serif", 20))
        .margin(12)
        .x_label_area_size(44)
        .y_label_area_size(52);
    let mut chart = builder.build_cartesian_2d(0.7..MOST as f64 + 0.3, 0.0..1.05)?;
    let mut mesh = chart.configure_mesh();
    mesh.x_desc("messages, M")
        .y_desc("result / download")
        .x_labels(MOST)
        .x_label_formatter(&|x| format!("{x:.0}"));
    mesh.max_light_lines(0).label_style(("sans-serif", 15)).draw()?;

    let capacity = (1..=MOST)
        .map(|rank| Ok((rank as f64, rates::capacity(3, 2, rank)?.to_f64())))
        .collect::<Result<Vec<_>>>()?;
    let line = chart.draw_series(LineSeries::new(capacity, BLACK))?;
    line.label("capacity").legend(|(x, y)| PathElement::new([(x, y), (x + 16, y)], BLACK));
    for (scheme, size, style) in [
        (Scheme::Listed, 8, RGBColor(0, 114, 178).stroke_width(2)),
        (Scheme::Mixed, 4, RGBColor(230, 159, 0).filled()),
        (Scheme::Star, 4, RGBColor(0, 158, 115).filled()),
        (Scheme::Everything, 3, RGBColor(150, 150, 150).filled()),
    ] {
        let mut points = Vec::new();
        for cluster in &clusters {
            points.extend(
                measure(cluster, scheme)?.map(|rate| (cluster.messages.len() as f64, rate)),
            );
        }
        println!(
            "{scheme:<11}{}",
            points.iter().map(|point| format!("{:>8.4}", point.1)).collect::<String>()
        );
        let series =
            chart.draw_series(points.into_iter().map(|point| Circle::new(point, size, style)))?;
        series.label(scheme.to_string()).legend(move |(x, y)| Circle::new((x + 8, y), size, style));
    }
    let mut legend = chart.configure_series_labels();
    legend
        .position(SeriesLabelPosition::UpperRight)
        .background_style(WHITE)
        .label_font(("sans-serif", 15))
        .draw()?;
    Ok(area.present()?)
}
