//! A report by name, for one client and period.

use anyhow::Result;

use super::App;
use crate::log::Head;
use crate::model::{KnownAt, Moment, Time, require};
use crate::projector::Progress;
use crate::reports::period::{self, Cut, Period};
use crate::reports::postings::{self, Postings};
use crate::reports::{self, Detail, Named, Question, Section, Snapshot, balances, reconciliation, tie_out};

impl App {
    /// Gives the figures, the head that they reflect, and a sentence on the period.
    pub async fn figures(
        &self,
        client: &str,
        request: Question,
        progress: Progress<'_>,
    ) -> Result<(Section, Head, String)> {
        let (mut snapshot, head) = self.snapshot_at(client, request.known_at, progress).await?;
        let value_in = match request.value_in {
            None if request.is_for_people && request.customer.is_none() => {
                reports::valued::usual_currency(&mut snapshot, client).await?
            }
            asked => asked,
        };

        let period = Period::chosen(&mut snapshot, &head, request.month, request.ends).await?;
        let assumed = if request.report.compares_with_circle() {
            tie_out::assume_master(&mut snapshot, client).await?
        } else {
            None
        };
        let (mut section, mut about) = if let Some(name) = &request.customer {
            require!(request.report == Named::Customers, "only the report of customers is for one customer");
            let customer = reports::customers::named(&mut snapshot, client, name).await?;
            (
                reports::customers::customers(&mut snapshot, &period, request.detail, Some(&customer)).await?,
                vec![period.about()],
            )
        } else if request.report == Named::Reconciliation {
            let signed = reconciliation::signed(&mut snapshot, &period).await?;
            (signed.section(client, request.detail), [vec![period.about()], signed.notes()].concat())
        } else {
            // A line of fees is valued by its items.
            let needs_items = request.report == Named::Fees && value_in.is_some();
            request.report.run(&mut snapshot, &period, if needs_items { Detail::Items } else { request.detail }).await?
        };
        if matches!(request.report, Named::Fees | Named::RollForward) {
            about.extend(reports::payout_fees_not_from_wallet(&mut snapshot, &period).await?);
        }
        if let Some(into) = value_in {
            let mut valued = section.clone();
            match reports::valued::add_values(&mut snapshot, &period, request.report, request.detail, into, &mut valued)
                .await
            {
                Ok(total) => {
                    section = valued;
                    about.push(format!("Values are in {into}."));
                    about.extend(total);
                }
                // Values that nobody asked for must not keep the figures from being read.
                Err(error) if request.value_in.is_none() && error.is::<crate::model::Refusal>() => {
                    section.items.rows.retain(|_| request.detail == Detail::Items);
                    about.push(format!("No values are shown, since {error}."));
                }
                Err(error) => return Err(error),
            }
        }
        let late = period.late_items(&mut snapshot, &head).await?;
        let late = (late > 0 && request.customer.is_none()).then(|| {
            format!(
                "{} since the close, for a later month to take in: see `tieout report changes --from {} --as-of {}`.",
                period::arrivals(late),
                period.late_position(),
                period.to.end
            )
        });
        // These qualify the period, which the first sentence gives.
        about.splice(1..1, late.into_iter().chain(assumed));
        Ok((section, head, about.join(" ")))
    }

    /// The postings behind a balance, and the snapshot to read them in. `is_compared` is for a figure from a report
    /// that compares with Circle, and so may assume the master wallet.
    pub async fn postings(
        &self,
        client: &str,
        question: postings::Question,
        known_at: Option<KnownAt>,
        is_compared: bool,
    ) -> Result<(Postings, Snapshot)> {
        require!(
            question.month.is_none() || question.ends == (None, None),
            "give a month, or the two ends of a period, but not both"
        );
        let (mut snapshot, head) = self.snapshot_at(client, known_at, super::SILENT).await?;

        if is_compared {
            tie_out::assume_master(&mut snapshot, client).await?;
        }
        Ok((Postings::read(&mut snapshot, &head, question).await?, snapshot))
    }

    /// What moved between two positions or times, in the postings dated up to `as_of`.
    pub async fn changes(
        &self,
        client: &str,
        (from, to): (KnownAt, Option<KnownAt>),
        as_of: Option<Moment>,
        progress: Progress<'_>,
    ) -> Result<(Section, Head, String)> {
        let (mut snapshot, latest) = self.snapshot_at(client, None, progress).await?;
        let zone = snapshot.zone_of(client);
        let end = as_of.map_or(Ok(Time::MAX), |as_of| as_of.end(zone))?;
        let mut cut = async |known_at: Option<KnownAt>| {
            snapshot.heads = vec![latest.clone()];
            if let Some(known_at) = known_at {
                balances::rewind(&mut snapshot, known_at).await?;
            }
            let position = snapshot.head(client)?.position;
            Cut::at(&mut snapshot, client, end, position).await
        };
        let (from, to) = (cut(Some(from)).await?, cut(to).await?);
        require!(from.position <= to.position, "`from` is later than `to`");
        let about = format!("From position {} to position {}.", from.position, to.position);
        let section = reports::changes(&mut snapshot, &Period::new(client, from, to, zone), Detail::Items).await?;
        Ok((section, snapshot.head(client)?, about))
    }
}
