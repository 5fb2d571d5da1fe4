//! Figures over time, as SVG. Positions are worked out in whole numbers, and every label is exact.

use chrono::NaiveDate;
use maud::{Markup, html};

use crate::model::{Amount, Currency, Month, printable};
use crate::reports::{Cell, Named, Table};

const WIDTH: i128 = 960;
const LEFT: i128 = 112;
const RIGHT: i128 = WIDTH - 12;
const TOP: i128 = 16;
const BOTTOM: i128 = 190;
/// Of a report's wallets or currencies. Its table has them all.
const MAX_CHARTS: usize = 6;

/// A place on the horizontal axis.
struct Step {
    name: String,
    tick: String,
}

/// One or two series, each with its name and an amount for each day. The second is dashed.
pub fn chart(currency: Currency, days: &[NaiveDate], series: &[(&str, Vec<Amount>)]) -> Markup {
    let steps =
        Vec::from_iter(days.iter().map(|day| Step { name: day.to_string(), tick: day.format("%-d %b").to_string() }));
    let series = series.iter().map(|(name, amounts)| (*name, amounts.iter().copied().map(Some).collect()));
    let label = format!("{currency} at the end of each of {} days", days.len());
    plot(&label, &format!(" {currency}"), &steps, &Vec::from_iter(series))
}

/// The charts of a report that has any, from its summary.
pub fn of_report(report: Named, summary: &Table) -> Markup {
    match report {
        Named::Forecast => forecast(summary),
        Named::Disputes => disputes(summary),
        _ => html! {},
    }
}

fn amounts(table: &Table, rows: &[Vec<Cell>], column: &str) -> Vec<Option<Amount>> {
    rows.iter()
        .map(|row| if let Cell::Amount(amount) = table.get(row, column) { Some(*amount) } else { None })
        .collect()
}

/// Wallets that fall short come first. One that nothing moves, and that has no minimum, would be a bare line.
fn forecast(table: &Table) -> Markup {
    let of = |row: &[Cell]| [table.show(row, "wallet"), table.show(row, "currency")];
    let mut wallets = Vec::from_iter(table.rows.chunk_by(|a, b| of(a) == of(b)));
    let tells = |rows: &[Vec<Cell>]| {
        rows.iter().any(|row| *table.get(row, "count") != Cell::Count(0) || *table.get(row, "state") != Cell::Null)
    };
    wallets.sort_by_key(|rows| (!rows.iter().any(|row| table.get(row, "state").text() == Some("short")), !tells(rows)));
    let draw = |rows: &[Vec<Cell>]| {
        let ([wallet, currency], mut series) = (of(&rows[0]), Vec::new());
        let day = |row: &Vec<Cell>| if let Cell::Date(day) = table.get(row, "date") { Some(*day) } else { None };
        for (name, column) in
            [(format!("Wallet {wallet}, expected"), "expected"), ("Minimum balance".into(), "min_balance")]
        {
            series.extend(amounts(table, rows, column).into_iter().collect::<Option<Vec<_>>>().map(|all| (name, all)));
        }
        let series = Vec::from_iter(series.iter().map(|(name, all)| (name.as_str(), all.clone())));
        let short = rows.iter().find(|row| table.get(row, "state").text() == Some("short")).and_then(day);
        Some(html! {
            @if let Some(day) = short { div.notice.bad { "Wallet " (wallet) " is expected to fall short of " (currency) " on " (day) "." } }
            (chart(currency.parse().ok()?, &Vec::from_iter(rows.iter().filter_map(day)), &series))
        })
    };
    let shown = wallets.iter().enumerate().filter(|(at, rows)| *at == 0 || tells(rows)).take(MAX_CHARTS);
    html! { @for chart in shown.filter_map(|(_, rows)| draw(rows)) { (chart) } }
}

fn disputes(table: &Table) -> Markup {
    let currencies = table.rows.chunk_by(|a, b| table.get(a, "currency") == table.get(b, "currency"));
    let draw = |rows: &[Vec<Cell>], what: &str| {
        let step = |row: &Vec<Cell>| {
            let name = table.show(row, "month");
            let month = name.parse().map_or(name.clone(), |it: Month| it.first_day().format("%b %Y").to_string());
            let so_far = if *table.get(row, "state") == Cell::Null { "" } else { ", so far" };
            Step { tick: month + so_far, name }
        };
        let (rate, column) = (format!("{} {what} rate", table.show(&rows[0], "currency")), |by| format!("{what}_{by}"));
        let name = format!("{rate}, by count");
        let series = [(name.as_str(), "rate"), ("By value", "value_rate")];
        let series = series.map(|(name, by)| (name, amounts(table, rows, &column(by))));
        let has_rates = series[0].1.iter().any(Option::is_some);
        has_rates.then(|| plot(&format!("{rate} by month"), "%", &Vec::from_iter(rows.iter().map(step)), &series))
    };
    let charts = currencies.flat_map(|rows| ["chargeback", "refund"].map(|what| draw(rows, what)));
    html! { @for chart in charts.flatten().take(MAX_CHARTS) { (chart) } }
}

/// A step with no figure is a gap in its line. `unit` follows each figure.
fn plot(label: &str, unit: &str, steps: &[Step], series: &[(&str, Vec<Option<Amount>>)]) -> Markup {
    let amounts = || series.iter().flat_map(|(_, amounts)| amounts).flatten().map(|amount| amount.units()).chain([0]);
    let (low, high) = (amounts().min().unwrap_or(0), amounts().max().unwrap_or(0));
    let high = if low == high { Amount::from_cents(100).units() } else { high };
    let sizes = (0..38).flat_map(|power| [1, 2, 5].map(|digit| digit * 10i128.pow(power)));
    let step = sizes.into_iter().find(|step| *step > high / 5 - low / 5).unwrap_or(i128::MAX);
    let (floor, ceiling) = (low.div_euclid(step), (high - 1).div_euclid(step).max(low.div_euclid(step)) + 1);
    // In thousandths of a step, which cannot overflow.
    let y = |units: i128| {
        let thousandths = if step > 1_000 { units / (step / 1_000) } else { units * 1_000 / step };
        BOTTOM - (thousandths - floor * 1_000) * (BOTTOM - TOP) / ((ceiling - floor) * 1_000)
    };
    let x = |at: usize| LEFT + (RIGHT - LEFT) * at as i128 / (steps.len() as i128 - 1).max(1);
    let runs = |amounts: &[Option<Amount>]| {
        let points =
            Vec::from_iter(amounts.iter().enumerate().map(|(at, amount)| Some((x(at), y((*amount)?.units())))));
        let runs = points.split(Option::is_none).filter(|run| !run.is_empty());
        Vec::from_iter(runs.map(|run| Vec::from_iter(run.iter().flatten().copied())))
    };
    let text = |run: &[(i128, i128)]| run.iter().map(|(x, y)| format!("{x},{y} ")).collect::<String>();
    let figure = |amount: Amount| format!("{}{unit}", amount.grouped());
    let (classes, is_rate) = (["first", "second"], unit == "%");
    html! {
        figure.chart {
            figcaption { @for ((name, amounts), class) in series.iter().zip(classes) {
                span.key.(class) { (printable(name)) @if let Some(Some(latest)) = amounts.last() {
                    " " b { (figure(*latest)) } @if let Some(step) = steps.last().filter(|_| is_rate) { " in " (step.tick) }
                } }
            } }
            div.scroll { svg viewBox={ "0 0 " (WIDTH) " " (BOTTOM + 26) } role="img" aria-label=(label) {
                @for units in (floor..=ceiling).map(|line| line.saturating_mul(step)) {
                    line.rule.zero[units == 0] x1=(LEFT) x2=(RIGHT) y1=(y(units)) y2=(y(units)) {}
                    text x=(LEFT - 8) y=(y(units) + 4) text-anchor="end" {
                        (Amount::from_units(units).grouped().trim_end_matches(".00")) @if is_rate { (unit) }
                    }
                }
                @for (at, step) in steps.iter().enumerate().rev().step_by(steps.len().div_ceil(5).max(1)) {
                    text x=(x(at)) y=(BOTTOM + 19) text-anchor=(if at > 0 && at + 1 == steps.len() { "end" } else { "middle" }) { (step.tick) }
                }
                @for ((name, amounts), class) in series.iter().zip(classes) {
                    @for run in runs(amounts) {
                        @let ((left, top), (right, _)) = (run[0], run[run.len() - 1]);
                        @if class == "first" { polygon.area points={ (left) "," (y(0)) " " (text(&run)) (right) "," (y(0)) } {} }
                        // One figure alone is a short dash.
                        polyline.(class) points=(if left == right { text(&[(left - 12, top), (left + 12, top)]) } else { text(&run) }) {}
                    }
                    @for (at, (step, amount)) in steps.iter().zip(amounts).enumerate() { @if let Some(amount) = amount {
                        circle.point cx=(x(at)) cy=(y(amount.units())) r="6" { title { (step.name) ", " (name) ": " (figure(*amount)) } }
                    } }
                }
            } }
        }
    }
}
