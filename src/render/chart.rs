//! Balances over time, as SVG. Positions are worked out in whole numbers, and every label is exact.

use chrono::NaiveDate;
use maud::{Markup, html};

use crate::model::{Amount, Currency};

const WIDTH: i128 = 960;
const LEFT: i128 = 112;
const RIGHT: i128 = WIDTH - 12;
const TOP: i128 = 10;
const BOTTOM: i128 = 190;

/// One or two series, each with its name and an amount for each day. The second is dashed.
pub fn chart(currency: Currency, days: &[NaiveDate], series: &[(&str, Vec<Amount>)]) -> Markup {
    let amounts = || series.iter().flat_map(|(_, amounts)| amounts).map(|amount| amount.units()).chain([0]);
    let (low, high) = (amounts().min().unwrap_or(0), amounts().max().unwrap_or(0));
    let steps = (0..38).flat_map(|power| [1, 2, 5].map(|digit| digit * 10i128.pow(power)));
    let step = steps.into_iter().find(|step| *step > high / 5 - low / 5).unwrap_or(i128::MAX);
    let (floor, ceiling) = (low.div_euclid(step), (high - 1).div_euclid(step).max(low.div_euclid(step)) + 1);
    // In thousandths of a step, which cannot overflow.
    let y = |units: i128| {
        let thousandths = if step > 1_000 { units / (step / 1_000) } else { units * 1_000 / step };
        BOTTOM - (thousandths - floor * 1_000) * (BOTTOM - TOP) / ((ceiling - floor) * 1_000)
    };
    let x = |day: usize| LEFT + (RIGHT - LEFT) * day as i128 / (days.len() as i128 - 1).max(1);
    let points = |amounts: &[Amount]| {
        amounts.iter().enumerate().map(|(day, amount)| format!("{},{} ", x(day), y(amount.units()))).collect::<String>()
    };
    let latest = |amounts: &[Amount]| format!("{} {currency}", amounts.last().copied().unwrap_or_default().grouped());
    let classes = ["first", "second"];
    html! {
        figure.chart {
            figcaption { @for ((name, amounts), class) in series.iter().zip(classes) { span.key.(class) { (name) " " b { (latest(amounts)) } } } }
            div.scroll { svg viewBox={ "0 0 " (WIDTH) " " (BOTTOM + 26) } role="img" aria-label={ (currency) " at the end of each of " (days.len()) " days" } {
                @for units in (floor..=ceiling).map(|line| line.saturating_mul(step)) {
                    line.rule.zero[units == 0] x1=(LEFT) x2=(RIGHT) y1=(y(units)) y2=(y(units)) {}
                    text x=(LEFT - 8) y=(y(units) + 4) text-anchor="end" { (Amount::from_units(units).grouped().trim_end_matches(".00")) }
                }
                @for (at, day) in days.iter().enumerate().rev().step_by(days.len().div_ceil(5).max(1)) {
                    text x=(x(at)) y=(BOTTOM + 19) text-anchor=(if at + 1 == days.len() { "end" } else { "middle" }) { (day.format("%-d %b")) }
                }
                @for ((name, amounts), class) in series.iter().zip(classes) {
                    @if class == "first" { polygon.area points={ (LEFT) "," (y(0)) " " (points(amounts)) (RIGHT) "," (y(0)) } {} }
                    polyline.(class) points=(points(amounts)) {}
                    @for (at, (day, amount)) in days.iter().zip(amounts).enumerate() {
                        circle.point cx=(x(at)) cy=(y(amount.units())) r="6" { title { (day) ", " (name) ": " (amount.grouped()) " " (currency) } }
                    }
                }
            } }
        }
    }
}
