//! A report by name, for one client and period.

use anyhow::Result;

use super::Desk;
use crate::log::Head;
use crate::projector::Progress;
use crate::report::figures::{self, Named, Request, Section, tie_out};
use crate::report::period::{BEGINNING, Period};
use crate::report::{KnownAt, Snapshot};
use crate::time::{MICROSECOND, Time};

impl Desk {
    /// Gives the figures, the head that they reflect, and a sentence on the period.
    pub async fn figures(
        &self,
        client: &str,
        request: Request,
        known_at: Option<KnownAt>,
        progress: Progress<'_>,
    ) -> Result<(Section, Head, String)> {
        let (mut snapshot, head) = self.snapshot_at(client, known_at, progress).await?;
        let period = match request.month {
            Some(month) => Period::month(&mut snapshot, &head, month).await?,
            None => Period::between(&mut snapshot, &head, request.ends.0, request.ends.1).await?,
        };
        // Matches are not in the journal, so a closed month's are those of the position at which it closed.
        if period.to.position < head.position
            && matches!(request.report, Named::Settlement | Named::Ageing | Named::Credit)
        {
            drop(snapshot);
            (snapshot, _) = self.snapshot_at(client, Some(KnownAt::Position(period.to.position)), progress).await?;
        }
        let section = section(&mut snapshot, &period, request).await?;
        let wall = |time| tie_out::on_the_wall(time, period.zone);
        let about = match request.month {
            Some(month) if period.is_closed() => {
                format!("{month} is closed, as known at position {}.", period.to.position)
            }
            Some(month) => format!("{month} is not closed, so late events may still change it."),
            None => format!(
                "From {} to {}.",
                if period.from.end == BEGINNING {
                    "the start of the books".to_owned()
                } else {
                    wall(period.from.end.plus(MICROSECOND))
                },
                if period.to.end == Time::MAX { "the last posting".to_owned() } else { wall(period.to.end) }
            ),
        };
        Ok((section, head, about))
    }
}

async fn section(snapshot: &mut Snapshot, period: &Period, Request { report, detail, .. }: Request) -> Result<Section> {
    tie_out::name_master(snapshot, &period.client).await?;
    match report {
        Named::RollForward => {
            let ties = tie_out::ties(snapshot, &period.client, period.from.end, &period.to).await?;
            figures::roll_forward(snapshot, period, &ties, detail).await
        }
        Named::Fees => figures::fees(snapshot, period, detail).await,
        Named::Settlement => figures::settlements(snapshot, period, detail).await,
        Named::Ageing => {
            let mut both = figures::unsettled(snapshot, period, detail).await?;
            both.append(figures::in_flight(snapshot, period, detail).await?);
            Ok(Section {
                name: "ageing",
                title: "Unsettled and in flight, by age",
                empty: "Nothing is on its way.",
                ..both
            })
        }
        Named::Credit => figures::credit(snapshot, period, detail).await,
        Named::TrialBalance => figures::trial_balance(snapshot, period, detail).await,
    }
}
