//! A report by name, for one client and period.

use anyhow::Result;

use super::App;
use crate::log::Head;
use crate::model::{KnownAt, Moment, Time, require};
use crate::projector::Progress;
use crate::reports::period::{Cut, Period};
use crate::reports::{self, Detail, Named, Question, Section, Snapshot, balances, tie_out};

impl App {
    /// Gives the figures, the head that they reflect, and a sentence on the period.
    pub async fn figures(
        &self,
        client: &str,
        request: Question,
        progress: Progress<'_>,
    ) -> Result<(Section, Head, String)> {
        let (mut snapshot, head) = self.snapshot_at(client, request.known_at, progress).await?;
        let period = Period::chosen(&mut snapshot, &head, request.month, request.ends).await?;
        // Matches are not in the journal, so a closed month's are those of the position at which it closed.
        if period.to.position < head.position
            && matches!(request.report, Named::Settlement | Named::Ageing | Named::Credit)
        {
            drop(snapshot);
            (snapshot, _) = self.snapshot_at(client, Some(KnownAt::Position(period.to.position)), progress).await?;
        }
        let assumed = match request.report {
            Named::RollForward => tie_out::assume_master(&mut snapshot, client).await?,
            _ => None,
        };
        let section = section(&mut snapshot, &period, request).await?;
        let about = period.about();
        Ok((section, head, assumed.map_or(about.clone(), |assumed| format!("{about} {assumed}"))))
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
        let end = as_of.map_or(Ok(Time::MAX), |as_of| as_of.end(self.zone))?;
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
        let section = reports::changes(&mut snapshot, &Period::new(client, from, to, self.zone), Detail::Items).await?;
        Ok((section, snapshot.head(client)?, about))
    }
}

async fn section(
    snapshot: &mut Snapshot,
    period: &Period,
    Question { report, detail, .. }: Question,
) -> Result<Section> {
    match report {
        Named::RollForward => {
            let ties = tie_out::ties(snapshot, &period.client, period.from.end, &period.to).await?;
            reports::roll_forward(snapshot, period, &ties, detail).await
        }
        Named::Fees => reports::fees(snapshot, period, detail).await,
        Named::Settlement => reports::settlements(snapshot, period, detail).await,
        Named::Ageing => {
            let mut both = reports::unsettled(snapshot, period, detail).await?;
            both.append(reports::in_flight(snapshot, period, detail).await?);
            Ok(Section {
                name: "ageing",
                title: "Unsettled and in flight, by age",
                empty: "Nothing is on its way.",
                ..both
            })
        }
        Named::Credit => reports::credit(snapshot, period, detail).await,
        Named::TrialBalance => reports::trial_balance(snapshot, period, detail).await,
    }
}
