//! Which commands a replica can serve.

use anyhow::{Result, bail};

use super::Command;
use super::token::Token;

/// Refuses a command before it starts, rather than at whichever statement first writes.
pub fn admit(command: &Command) -> Result<()> {
    let need = match command {
        Command::Balances(_)
        | Command::Postings(_)
        | Command::List(_)
        | Command::Show(_)
        | Command::Find(_)
        | Command::Sql(_)
        | Command::Report(_)
        | Command::Export(_)
        | Command::Backup(_)
        | Command::Policy(super::policy::Policy::Show)
        | Command::Token(Token::List) => return Ok(()),
        Command::Breaks(breaks) if breaks.only_reads() => return Ok(()),
        Command::Verify(_) => "`verify` needs temporary tables",
        _ => "this command writes",
    };
    bail!("this database is a read-only replica, and {need}; run it on the primary")
}
