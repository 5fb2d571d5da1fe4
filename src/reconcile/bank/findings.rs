//! A matching as links, breaks, and what became of each wire.

use std::collections::BTreeSet;

use chrono::NaiveDate;

use super::rule::{Line, Matching, Tie};
use super::wire::Wire;
use crate::books::sole;
use crate::db::row;
use crate::model::{Amount, BreakKind, Currency, Finding, Kind, Money, Time};
use crate::reconcile::findings::{Basis, Link, LinkState};
use crate::reconcile::{Check, Episode};

row! {
    pub struct Outcome<'r> in "wires" {
        id: &'r str,
        kind: Kind,
        day: NaiveDate,
        wallet: &'r str,
        currency: Currency,
        amount: Amount,
        bank_account: Option<&'r str>,
        state: &'r str,
    }
}

#[derive(Default)]
pub struct Findings<'m> {
    pub links: Vec<(i64, Link)>,
    pub episodes: Vec<(i64, Episode)>,
    pub wires: Vec<(i64, Outcome<'m>)>,
}

/// `undeclared` is the cause of every wire's break while the policy has no bank account.
pub fn findings<'m>(client: &str, matching: &Matching<'m>, undeclared: Option<&str>) -> Findings<'m> {
    let (mut found, mut is_spoken_for) = (Findings::default(), vec![false; matching.lines.len()]);
    let tie_of = |wire: usize| matching.line_of[wire].and_then(|line| Some((line, matching.ties[line].as_ref()?)));
    // A wire that the bank turned away shows on no statement, neither coming nor going.
    let is_matched = |wire: &usize| tie_of(*wire).is_some_and(|(_, tie)| tie.state == LinkState::Matched);
    let reached: BTreeSet<&str> =
        (0..matching.wires.len()).filter(is_matched).filter_map(|at| matching.wires[at].bounced.as_deref()).collect();
    for (at, wire) in matching.wires.iter().enumerate() {
        let is_turned_away = wire.bounced.as_deref().is_some_and(|payout| !reached.contains(payout));
        let (state, episode) = match tie_of(at) {
            Some((_, Tie { state: LinkState::Matched, .. })) => ("matched", None),
            Some((line, tie)) if wire.completed.is_some() && matching.is_ours(wire) => {
                is_spoken_for[line] = true;
                ("suggested", Some(missing(client, wire, suggestion(&matching.lines[line], wire, tie.basis))))
            }
            Some(_) => ("suggested", None),
            None if matching.is_expected[at] && !is_turned_away => {
                let explanation = format!(
                    "A bank statement covers {}, and no line on it is this {} of {}. Ask the bank, or join it to its line with `tieout match LINE {}`.{}",
                    wire.day(),
                    wire.key.kind.noun(),
                    wire.money(),
                    wire.key.id,
                    undeclared.map_or("", |_| " If it used someone else's account, declare your own as a `bank_account` with `tieout policy set`.")
                );
                (
                    "unmatched",
                    Some(Episode { cause: undeclared.map(str::to_owned), ..missing(client, wire, explanation) }),
                )
            }
            None => ("not_checked", None),
        };
        found.episodes.extend(episode.map(Episode::dated));
        let (Money { amount, currency }, bank_account) = (wire.money(), wire.bank_account.as_deref());
        let outcome = Outcome {
            id: &wire.key.id,
            kind: wire.key.kind,
            day: wire.day(),
            wallet: &wire.wallet,
            currency,
            amount,
            bank_account,
            state,
        };
        found.wires.push((wire.position, outcome));
    }

    for (at, line) in matching.lines.iter().enumerate() {
        let tie = matching.ties[at].as_ref();
        if let Some(tie) = tie {
            link(client, line, tie, matching.wires, &mut found);
        }
        let is_circles = line.names_circle || !line.references.is_empty();
        if is_circles
            && !is_spoken_for[at]
            && tie.is_none_or(|tie| tie.state == LinkState::Suggested)
            && !line.money.amount.is_zero()
        {
            found.episodes.push(unexplained(client, line, tie, matching).dated());
        }
    }
    found
}

fn link(client: &str, line: &Line, tie: &Tie, wires: &[Wire], found: &mut Findings<'_>) {
    let (wires, currency) = (Vec::from_iter(tie.wires.iter().map(|at| &wires[*at])), line.money.currency);
    let sent = match wires[..] {
        [only] if only.amounts.contains(&line.money) => Some(line.money.amount),
        _ => wires.iter().map(|wire| wire.amount_in(currency)).sum(),
    };
    let known = wires.iter().map(|wire| wire.position).fold(line.position, i64::max);
    found.links.extend(wires.iter().enumerate().map(|(at, wire)| {
        let link = Link {
            check: Check::Bank,
            scope: String::new(),
            day: line.date,
            evidence: line.id.clone(),
            resource_kind: wire.key.kind.to_string(),
            resource: wire.key.id.to_string(),
            basis: tie.basis,
            state: tie.state,
            currency,
            difference: sent.map(|sent| if at == 0 { line.money.amount - sent } else { Amount::ZERO }),
        };
        (known, link)
    }));
    if let Some(sent) = sent.filter(|sent| *sent != line.money.amount) {
        let (short, more) = (line.money.with(sent - line.money.amount), wires.len() - 1);
        let explanation = format!(
            "The bank's line of {} is for {}, and {}{} for {}: the bank account is {} {}. If a bank kept a fee, write this break off, which posts it as one.",
            line.date,
            line.money,
            wires[0].key,
            if more == 0 { " is".to_owned() } else { format!(" and {more} more are") },
            line.money.with(sent),
            short.with(short.amount.abs()),
            if short.amount.is_positive() { "short" } else { "over" },
        );
        let episode = on_line(client, line, BreakKind::BankDifference, short, explanation);
        found.episodes.push(
            Episode { about: Some(wires[0].key.id.to_string()), opened: known, ..episode.in_wallet(&wires[0].wallet) }
                .dated(),
        );
    }
}

fn on_line(client: &str, line: &Line, kind: BreakKind, money: Money, explanation: String) -> Episode {
    let finding =
        Finding { kind, money: Some(money), since: Time::start_of(line.date).unwrap_or_default(), explanation };
    Episode::new(client, Check::Bank, (Episode::LINE, &line.id), finding, line.position)
}

fn missing(client: &str, wire: &Wire, explanation: String) -> Episode {
    let since = wire.completed.unwrap_or(wire.created);
    let finding = Finding { kind: BreakKind::BankUnmatched, money: Some(wire.money()), since, explanation };
    Episode::new(client, Check::Bank, (wire.key.kind.as_str(), &wire.key.id), finding, wire.position)
        .in_wallet(&wire.wallet)
}

fn suggestion(line: &Line, wire: &Wire, basis: Basis) -> String {
    let doubt = match basis {
        Basis::Amount => "it names neither Circle nor a reference of this one",
        _ => "there are not as many such lines as wires",
    };
    format!(
        "No bank line is clearly {} of {}. Line {} of {} has that amount, but {doubt}. If it is this one, confirm it with `tieout match {}`; else ask the bank.",
        wire.key, line.money, line.id, line.date, line.id
    )
}

fn unexplained(client: &str, line: &Line, tie: Option<&Tie>, matching: &Matching<'_>) -> Episode {
    // A payout and its return share their references, and the payout comes first.
    let bearing =
        line.references.iter().filter_map(|it| matching.bearing.get(it.as_str())).min_by_key(|wires| wires.len());
    let named = bearing
        .filter(|wires| wires.len() <= 2)
        .and_then(|wires| sole(wires.iter().filter(|at| matching.wires[**at].key.kind != Kind::Return)));
    let wire = tie.map(|tie| tie.wires[0]).or(named.copied());
    let why = match wire.map(|at| (&matching.wires[at], matching.line_of[at])) {
        _ if line.by_hand.is_some() => {
            "has no wire since a person parted or moved it. Join it to one with `tieout match`.".to_owned()
        }
        Some((wire, _)) if tie.is_some() => {
            format!("may be {}. If so, confirm it with `tieout match {}`.", wire.key, line.id)
        }
        Some((wire, _)) if !wire.goes_with(line.money.amount) => {
            format!(
                "names {}, but goes the other way. If that came back, its return is not in the log: sync, or import it.",
                wire.key
            )
        }
        Some((wire, Some(other))) => format!(
            "names {}, which line {} is already for. Ask the bank whether it came twice.",
            wire.key, matching.lines[other].id
        ),
        Some((wire, None)) => format!(
            "names {}, which was {} on {}, so its date or its amount does not fit. If it is that one, join them with `tieout match {} {}`.",
            wire.key,
            wire.money(),
            wire.day(),
            line.id,
            wire.key.id
        ),
        None => "mentions Circle, but no payout, return, deposit or repayment in the log fits it. Import or sync it."
            .to_owned(),
    };
    let explanation = format!("The bank's line of {} for {} {why}", line.date, line.money);
    let (episode, wire) =
        (on_line(client, line, BreakKind::BankUnmatched, line.money, explanation), wire.map(|at| &matching.wires[at]));
    Episode { about: wire.map(|wire| wire.key.id.to_string()), wallet: wire.map(|wire| wire.wallet.clone()), ..episode }
}
