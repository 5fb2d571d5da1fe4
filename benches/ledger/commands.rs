//! How long each command that reads takes, from its start to its exit.

use anyhow::{Result, ensure};
use chrono::{Days, NaiveDate};

use crate::cost::{milliseconds, percentile};
use crate::server::Server;
use crate::year::Times;

const TRIES: usize = 3;

/// The reports are left to their pages, which run the same code.
const COMMANDS: [&str; 13] = [
    "balances",
    "breaks",
    "postings assets:wallet --from DAY --to DAY",
    "list payments --limit 50",
    "show ID",
    "find customer7@example.com",
    "policy show",
    "report changes --from POSITION",
    "doctor",
    "export hledger --date DAY --out day.journal",
    "export hledger --month MONTH --out month.journal",
    "export events --date DAY --out day.jsonl",
    "export pack --month MONTH --out pack.zip",
];

/// Each command and its milliseconds, in a ledger that has reached this day.
pub fn measure(server: &Server<'_>, today: NaiveDate) -> Result<Times> {
    let day = today - Days::new(17);
    let values = [
        ("DAY", day.to_string()),
        ("MONTH", (today - Days::new(28)).format("%Y-%m").to_string()),
        ("ID", server.last(&format!("payments?from={day}&status=paid&limit=1"), "id")?),
        ("POSITION", (server.ledger.events()? - 3_000).to_string()),
    ];
    let mut all = Times::new();
    for command in COMMANDS {
        let value = |word| values.iter().find(|(name, _)| *name == word).map_or(word, |(_, value)| value.as_str());
        let arguments = Vec::from_iter(command.split(' ').map(value));
        let run = || {
            let output = server.ledger.command(&arguments).output()?;
            // A command that has found something to look at exits with 1.
            let has_run = matches!(output.status.code(), Some(0 | 1));
            ensure!(has_run, "tieout {command}: {}", String::from_utf8_lossy(&output.stderr));
            Ok(())
        };
        let times = (0..TRIES).map(|_| milliseconds(run)).collect::<Result<_>>()?;
        all.push((command.to_owned(), percentile(times, 0.5)));
    }
    Ok(all)
}
