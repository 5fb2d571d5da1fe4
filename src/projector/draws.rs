//! Puts a draw that names no wallet into the one whose statement has it.

use anyhow::Result;
use chrono::{Days, NaiveDate};
use std::collections::BTreeSet;

use super::fold::Projection;
use crate::books::{Step, sole, unplaced};
use crate::db::arguments;
use crate::model::{Id, Key, Kind};

/// How far from its disbursement a draw's line is sought.
const REACH: Days = Days::new(7);

/// An amount alone is never a match, so the line must also bear the draw's id. A short id could be in any text by chance.
const WALLETS: &str = "SELECT DISTINCT wallet FROM statement_lines
    WHERE client = $1 AND from_circle AND date BETWEEN $2 AND $3 AND currency = $4 AND amount = $5
        AND (reference = $6 OR length($6) >= 8 AND strpos(text, $6) > 0)";

impl Projection<'_> {
    /// The draws must be in hand. Says whether any has moved, and so must be booked again.
    pub(super) async fn place_draws(&mut self, draws: impl Iterator<Item = &Key>) -> Result<bool> {
        let mut has_moved = false;
        for draw in draws {
            let sought = self.cache.books.entry(draw).and_then(|entry| unplaced(&entry.resource));
            let mut wallets: Vec<String> = Vec::new();
            if let Some((money, at)) = sought {
                let day = at.date();
                let values =
                    arguments![self.client, day - REACH, day + REACH, money.currency, money.amount, draw.id.as_str()];
                wallets = sqlx::query_scalar_with(WALLETS, values).fetch_all(self.tx.ready().await?).await?;
            }
            has_moved |= self.cache.books.state_wallet(draw, sole(wallets).map(Id::from));
        }
        Ok(has_moved)
    }

    /// For when Circle's lines of these days, or of any day, have come or gone.
    pub(super) async fn place_draws_of(&mut self, days: Option<(NaiveDate, NaiveDate)>, step: Step) -> Result<()> {
        let (first, last) = days.map(|(first, last)| (first - REACH, last + REACH)).unzip();
        let near = "SELECT id FROM resources WHERE client = $1 AND kind = 'draw'
                    AND (coalesce(booked_at, created_at)::date BETWEEN $2 AND $3) IS NOT FALSE ORDER BY id";
        let near: Vec<String> = sqlx::query_scalar_with(near, arguments![self.client, first, last])
            .fetch_all(self.tx.ready().await?)
            .await?;
        let mut draws = BTreeSet::from_iter(near.into_iter().map(|id| Key { kind: Kind::Draw, id: id.into() }));
        let is_near = |draw: &&Key| {
            let sought = self.cache.books.entry(draw).and_then(|entry| unplaced(&entry.resource));
            sought
                .is_some_and(|(_, at)| first.zip(last).is_none_or(|(first, last)| (first..=last).contains(&at.date())))
        };
        draws.extend(self.cache.draws.iter().filter(is_near).cloned());
        self.load_keys(&draws).await?;
        if self.place_draws(draws.iter()).await? {
            self.book(step).await?;
            self.write_journal().await?;
        }
        Ok(())
    }
}
