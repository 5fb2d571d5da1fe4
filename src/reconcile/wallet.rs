//! One wallet in one currency against Circle's figures, as known at a position. The reports ask this.

use anyhow::Result;
use chrono::NaiveDate;
use sqlx::PgConnection;
use std::collections::BTreeMap;
use std::sync::Arc;

use super::checks::circle::Side;
use super::wallets;
use crate::db::{arguments, row};
use crate::model::{Account, Amount, Currency, DAY, MASTER, MICROSECOND, Money, Time};
use crate::reconcile::facts::ReportedBalance;
use crate::reconcile::queue::CutOvers;

pub struct Wallet {
    pub client: String,
    pub id: String,
    pub currency: Currency,
    /// Its id, and `master` if it is that wallet. None for `master` itself once that has an id.
    pub(super) names: Vec<String>,
    pub(super) position: i64,
    /// All the client's.
    write_offs: Arc<[WriteOff]>,
    /// The instant of its opening balance, which stands for all that went before.
    pub(super) cut_over: Option<Time>,
}

row! {
    struct WriteOff {
        break_id: String,
        effective_at: Time,
        debit: String,
        credit: String,
        currency: Currency,
        amount: Amount,
    }
}

row! {
    /// An item on which the two sides differ at an instant.
    #[derive(Clone, Debug)]
    pub struct Leftover {
        side: Side,
        /// The id of its break, unless it is timing.
        item: String,
        began: Time,
        day: NaiveDate,
        resource: Option<String>,
        line: Option<String>,
        amount: Amount,
    }
}

row! {
    /// What one resource or entry added to a wallet at one instant.
    #[derive(Clone, Debug, serde::Serialize)]
    pub struct Movement {
        kind: String,
        id: String,
        at: Time,
        amount: Amount,
    }
}

impl Leftover {
    /// A line has only the date that Circle gave it. A posting has an instant, which falls on a day of this zone.
    pub fn date(&self, zone: chrono_tz::Tz) -> NaiveDate {
        if self.line.is_some() { self.day } else { self.began.day_in(zone) }
    }
}

impl Wallet {
    /// One for each id and currency, in their order.
    pub async fn each(
        connection: &mut PgConnection,
        client: &str,
        wanted: impl IntoIterator<Item = (&str, Currency)>,
        master: &str,
        position: i64,
    ) -> Result<Vec<Self>> {
        let wanted = Vec::from_iter(wanted);
        let cut_overs = CutOvers::of(connection, client, master, position).await?;
        let write_offs =
            "SELECT a.break_id, j.* FROM journal j JOIN actions a ON a.client = j.client AND a.position::text = j.id
            WHERE j.client = $1 AND j.kind = 'action' AND rule = 'write_off' AND j.position <= $2";
        let write_offs: Arc<[WriteOff]> =
            sqlx::query_as_with(write_offs, arguments![client, position]).fetch_all(connection).await?.into();
        let wallet = |(id, currency): (&str, Currency)| {
            let names = match id {
                MASTER if master != MASTER => Vec::new(),
                _ if id == master && id != MASTER => vec![id.to_owned(), MASTER.to_owned()],
                _ => vec![id.to_owned()],
            };
            let cut_over = cut_overs.of_account(&Account::Wallet(id.into()), currency);
            Self {
                client: client.to_owned(),
                id: id.to_owned(),
                currency,
                names,
                position,
                write_offs: write_offs.clone(),
                cut_over,
            }
        };
        Ok(wanted.into_iter().map(wallet).collect())
    }

    pub fn money(&self, amount: Amount) -> Money {
        Money::new(amount, self.currency)
    }

    pub(super) fn accounts(&self) -> Vec<String> {
        self.names.iter().map(|name| Account::Wallet(name.into()).to_string()).collect()
    }

    async fn figure(
        &self,
        connection: &mut PgConnection,
        between: (Time, Time),
        order: &str,
    ) -> Result<Option<ReportedBalance>> {
        Ok(wallets::figures(connection, &[self], between, order).await?.remove(0))
    }

    pub async fn first_figure(&self, connection: &mut PgConnection) -> Result<Option<ReportedBalance>> {
        self.figure(connection, (Time::MIN, Time::MAX), "ASC").await
    }

    /// The last one that counts nothing later than `end`.
    pub async fn figure_up_to(&self, connection: &mut PgConnection, end: Time) -> Result<Option<ReportedBalance>> {
        self.figure(connection, (Time::MIN, end.plus(2 * MICROSECOND)), "DESC").await
    }

    /// What the books hold after everything earlier than `before`.
    pub async fn held(&self, connection: &mut PgConnection, before: Time) -> Result<Amount> {
        Ok(wallets::held(connection, &[(self, before)]).await?[0])
    }

    /// What moved it after one instant and up to another, in order. Write-offs are left out, since they are compared apart.
    pub async fn movements(&self, connection: &mut PgConnection, after: Time, until: Time) -> Result<Vec<Movement>> {
        let query = "SELECT * FROM (
                SELECT kind, id, effective_at AS at, sum(amount * ((debit = ANY ($2))::int - (credit = ANY ($2))::int)) AS amount
                FROM journal WHERE client = $1 AND NOT summed AND effective_at > $5 AND effective_at <= $6 AND currency = $3
                    AND position <= $4 AND rule <> 'write_off' GROUP BY 1, 2, 3
            ) AS moved WHERE amount <> 0 ORDER BY at, id, kind";
        let arguments = arguments![&self.client, self.accounts(), self.currency, self.position, after, until];
        Ok(sqlx::query_as_with(query, arguments).fetch_all(connection).await?)
    }

    /// What write-offs have added to it before an instant, by the id of the break.
    pub fn written_off(&self, before: Time) -> BTreeMap<String, Amount> {
        let accounts = self.accounts();
        let mut sums = BTreeMap::<String, Amount>::new();
        for it in self.write_offs.iter().filter(|it| it.currency == self.currency && it.effective_at < before) {
            for (_, change) in [(&it.debit, it.amount), (&it.credit, -it.amount)]
                .into_iter()
                .filter(|(account, _)| accounts.contains(account))
            {
                *sums.entry(it.break_id.clone()).or_default() += change;
            }
        }
        sums.retain(|_, amount| !amount.is_zero());
        sums
    }

    /// Circle's figure less ours and less the leftovers at its instant: what no line accounts for. Write-offs are left out,
    /// since one explains a difference and must not make it vanish.
    pub fn beyond(&self, figure: &ReportedBalance, held: Amount, leftovers: &[Leftover]) -> Amount {
        let written_off: Amount = self.written_off(figure.before).into_values().sum();
        figure.amount - (held - written_off) - leftovers.iter().map(|it| it.amount).sum()
    }

    pub async fn unexplained(&self, connection: &mut PgConnection, figure: &ReportedBalance) -> Result<Amount> {
        let leftovers = wallets::leftovers(connection, &[(self, figure.before)]).await?.concat();
        Ok(self.beyond(figure, self.held(connection, figure.before).await?, &leftovers))
    }

    /// Two figures next to each other between which what is unexplained stops being `was`. It is that at
    /// `from`, and not at `to`. The figures are halved, since a year of syncing gives 35,000.
    pub async fn change(
        &self,
        connection: &mut PgConnection,
        mut from: ReportedBalance,
        mut to: ReportedBalance,
        was: Amount,
    ) -> Result<(ReportedBalance, ReportedBalance)> {
        loop {
            let middle = from.before.plus(to.before.since(from.before) / 2);
            let between = match self.figure(connection, (middle, to.before), "ASC").await? {
                None => self.figure(connection, (from.before, to.before), "DESC").await?,
                found => found,
            };
            let Some(between) = between else { return Ok((from, to)) };
            if self.unexplained(connection, &between).await? == was { from = between } else { to = between }
        }
    }

    /// A figure before this one, and not before `floor`, at which nothing was unexplained: the nearest that ever longer steps find.
    pub async fn last_agreement(
        &self,
        connection: &mut PgConnection,
        figure: &ReportedBalance,
        floor: &ReportedBalance,
    ) -> Result<Option<ReportedBalance>> {
        let (mut later, mut step) = (figure.before, DAY);
        while later > floor.before {
            let earlier =
                self.figure(connection, (floor.before, later.plus(DAY - step)), "DESC").await?.unwrap_or(floor.clone());
            if self.unexplained(connection, &earlier).await?.is_zero() {
                return Ok(Some(earlier));
            }
            (later, step) = (earlier.before, (2 * step).min(3_650 * DAY));
        }
        Ok(None)
    }
}
