//! Holds each statement, whatever its format, against its own balances.

use super::{Line, MAX_BATCH_CHARS, MAX_TEXT_CHARS, Options, Statement};

/// These go first, so that the limit on warnings never hides a statement that does not add up.
pub(super) fn warn(statements: &[Statement], options: &Options, warnings: &mut Vec<String>) {
    let mut found = Vec::new();
    for (index, statement) in statements.iter().enumerate() {
        let name = match statement.account.as_str() {
            "" => format!("statement {}", index + 1),
            account => format!("statement {} (account {account})", index + 1),
        };
        if let Some(currency) = statement.currency
            && let Some(other) = statement.other_currency(currency)
        {
            found.push(format!("{name} mixes {currency} and {other}, so its balances cannot be checked"));
        }
        if let (Some(opening), Some(closing), Some(shortfall)) =
            (statement.opening, statement.closing, statement.shortfall())
            && !shortfall.is_zero()
        {
            let (opening, closing) = (opening.money, closing.money);
            found.push(format!(
                "{name} does not add up: it opens at {opening} and its lines come to {}, but it closes at {closing}, \
                 a difference of {}",
                opening.with(statement.movement()),
                opening.with(shortfall),
            ));
        }
        if let (Some(asked), Some(stated)) = (options.currency, statement.currency)
            && asked != stated
        {
            warnings.push(format!("{name} says it is in {stated}, so --currency {asked} was not applied to it"));
        }
        // A cut that falls on a space leaves the text one character short of the limit.
        for Line { number, text, .. } in &statement.lines {
            let length = text.chars().count();
            if [MAX_TEXT_CHARS, MAX_BATCH_CHARS].iter().any(|most| (most - 1..=*most).contains(&length)) {
                warnings.push(format!("line {number}: only the first {length} characters of text are kept"));
            }
        }
    }
    warnings.splice(..0, found);
}
