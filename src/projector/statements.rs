//! A statement file, as rows.

use anyhow::Result;
use chrono::NaiveDate;
use foldhash::HashMap;

use super::dirty::Check;
use super::fold::Projection;
use super::reconcile::Reported;
use crate::db::Rows;
use crate::event::{Frozen, digest_of};
use crate::model::{DAY, MASTER, MAX_ID_BYTES, Time, storable};
use crate::sources::bank::Line;

impl Projection<'_> {
    pub(super) async fn take_statements(&mut self, position: i64, parsed: &Frozen) -> Result<()> {
        let (mut statements, mut lines, mut reports) =
            (Rows::new("statements"), Rows::new("statement_lines"), Vec::new());
        let mut seen: HashMap<_, u32> = HashMap::default();
        for (statement, number) in parsed.statements.iter().zip(1i32..) {
            let account = storable(&statement.account, MAX_ID_BYTES);
            let wallet =
                statement.from_circle.then(|| storable(statement.wallet.as_deref().unwrap_or(MASTER), MAX_ID_BYTES));
            let [opening, closing] =
                [&statement.opening, &statement.closing].map(|balance| balance.as_ref().map(|balance| balance.money));
            statements
                .row()
                .put(self.client)
                .put(position)
                .put(number)
                .put(statement.format.to_string())
                .put(account.as_str());
            statements.put(statement.from_circle).put(wallet.as_deref()).put(statement.currency);
            statements.put(statement.covers.map(|days| days.0)).put(statement.covers.map(|days| days.1));
            for balance in [opening, closing] {
                statements
                    .put(balance.filter(|money| Some(money.currency) == statement.currency).map(|money| money.amount));
            }
            statements.put(statement.shortfall()).put(statement.lines.len() as i64);

            for Line { number, date, value_date, money, reference, text, .. } in &statement.lines {
                // A line is known by what it says and by how many like it came before it in its
                // file. So two files that overlap share it, and two equal lines in one file are two.
                let (day, amount) = (date.to_string(), money.to_string());
                let said = [account.as_str(), &day, &amount, reference.as_deref().unwrap_or_default(), text];
                let said = digest_of(&said.map(str::as_bytes));
                let earlier = seen.entry(said).and_modify(|count| *count += 1).or_default();
                lines
                    .row()
                    .put(self.client)
                    .put(hex::encode(&digest_of(&[&said, &earlier.to_be_bytes()])[..8]))
                    .put(position)
                    .put(*number as i64);
                lines
                    .put(account.as_str())
                    .put(statement.from_circle)
                    .put(date)
                    .put(value_date)
                    .put(money.amount)
                    .put(money.currency);
                lines
                    .put(reference.as_ref().map(|text| storable(text, MAX_ID_BYTES).to_string()))
                    .put(storable(text, usize::MAX).as_str());
            }

            let start = |day: NaiveDate| Time::start_of(day).ok();
            let first_day =
                statement.covers.map(|days| days.0).or(statement.opening.as_ref().map(|balance| balance.date));
            let ends = [
                (opening, first_day.and_then(start)),
                (closing, statement.closing.as_ref().and_then(|it| Some(start(it.date)?.plus(DAY)))),
            ];
            for (money, before) in ends {
                let reported = wallet.as_ref().zip(money).zip(before);
                reports.extend(reported.map(|((wallet, money), before)| Reported {
                    wallet: wallet.to_string(),
                    money,
                    before,
                    source: "statement",
                }));
            }
        }
        statements.write(self.tx).await?;
        lines.write(self.tx).await?;
        self.report_balances(position, reports).await?;
        self.mark_dirty(Check::Bank).await
    }
}
