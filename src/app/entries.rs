//! Manual entries: adjustments of two lines or many, and opening balances.

use anyhow::bail;
use anyhow::{Context, Result};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::actions::Scope;
use super::{App, Text, Typed};
use crate::db::{arguments, row};
use crate::event::{Act, ManualEntry};
use crate::intake::{actions, checked_text};
use crate::model::BreakState;
use crate::model::{Account, Amount, Currency, MASTER, MAX_ID_BYTES, MICROSECOND, Moment, Money, Refusal, Time};
use crate::model::{invalid, refuse, require};

pub const MAX_LINES: usize = 500;
/// In base64 it still fits in a request.
pub const MAX_ATTACHMENT_BYTES: usize = 5 << 20;

/// Either `debit`, `credit` and `amount`, or else `lines`.
#[derive(Clone, Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Adjustment {
    pub debit: Option<Text<Account>>,
    pub credit: Option<Text<Account>>,
    pub amount: Option<Text<Typed>>,
    pub currency: Text<Currency>,
    pub date: Option<Text<Moment>>,
    /// Whose part of `liabilities:customers` it is.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub customer: Option<String>,
    /// The id of a break for the same amount. That counts as accepted for as long as the entry stands.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub settles: Option<String>,
    /// Up to 500, whose debits equal their credits.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub lines: Vec<Line>,
    /// The number of the invoice or other document behind it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub document: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub attachment: Option<File>,
}

/// It has one of `debit`, `credit`, and `amount`, which is debit-positive.
#[derive(Clone, Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Line {
    pub account: Text<Account>,
    pub debit: Option<Text<Typed>>,
    pub credit: Option<Text<Typed>>,
    pub amount: Option<Text<Typed>>,
}

/// A file of up to 5 MiB, which is kept in the log.
#[derive(Clone, Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct File {
    pub name: String,
    /// In base64.
    pub content: String,
}

impl File {
    pub fn new(name: &str, bytes: &[u8]) -> Self {
        Self { name: name.to_owned(), content: STANDARD.encode(bytes) }
    }

    fn checked(self) -> Result<(String, String)> {
        let bytes = STANDARD.decode(&self.content).map_err(|_| invalid!("the attachment's content is not base64"))?;
        require!(!bytes.is_empty(), "the attachment is empty");
        require!(bytes.len() <= MAX_ATTACHMENT_BYTES, "an attachment is at most {} MiB", MAX_ATTACHMENT_BYTES >> 20);
        Ok((short_text("attachment's name", &self.name)?, self.content))
    }
}

pub(super) fn short_text(what: &str, text: &str) -> Result<String> {
    let text = checked_text(what, text)?;
    require!(text.len() <= MAX_ID_BYTES, "the {what} is longer than {MAX_ID_BYTES} bytes");
    Ok(text)
}

impl std::str::FromStr for Line {
    type Err = String;

    /// `ACCOUNT=AMOUNT`, debit-positive.
    fn from_str(text: &str) -> Result<Self, String> {
        let (account, amount) = text.rsplit_once('=').ok_or("write ACCOUNT=AMOUNT, with a minus for a credit")?;
        let account = account.parse().map_err(|error| format!("`{account}` {error}"))?;
        let amount = amount.parse().map_err(|error| format!("`{amount}` {error}"))?;
        Ok(Self { account, debit: None, credit: None, amount: Some(amount) })
    }
}

impl Line {
    /// Debit-positive. `None` unless it has just one amount that is not zero.
    fn change(&self) -> Option<Amount> {
        let given = |cell: Option<Text<Typed>>| cell.map(|it| it.0.0).filter(|amount| !amount.is_zero());
        match (given(self.debit), given(self.credit), given(self.amount)) {
            (Some(amount), None, None) | (None, None, Some(amount)) => Some(amount),
            (None, Some(amount), None) => Some(-amount),
            _ => None,
        }
    }
}

/// Each account's net debit is set against the net credits in order, since a posting names both its accounts.
fn paired(lines: &[Line], currency: Currency, at: Time) -> Result<Vec<ManualEntry>> {
    require!((2..=MAX_LINES).contains(&lines.len()), "an entry has 2 to {MAX_LINES} lines");
    let (mut nets, mut debited, mut credited) = (Vec::<(&Account, Amount)>::new(), Amount::ZERO, Amount::ZERO);
    for (line, number) in lines.iter().zip(1..) {
        let Some(change) = line.change() else {
            refuse!("line {number} of the entry, for {}, must have one debit or one credit", line.account.0)
        };
        *(if change.is_positive() { &mut debited } else { &mut credited }) += change.abs();
        match nets.iter_mut().find(|(account, _)| **account == line.account.0) {
            Some((_, net)) => *net += change,
            None => nets.push((&line.account.0, change)),
        }
    }
    let money = |amount| Money::new(amount, currency);
    require!(
        debited == credited,
        "the entry does not balance: its debits are {} and its credits {}",
        money(debited),
        money(credited)
    );
    let (debits, mut credits): (Vec<_>, Vec<_>) = nets.into_iter().partition(|(_, net)| net.is_positive());
    let mut entries = Vec::new();
    for (debit, mut left) in debits {
        for (credit, net) in &mut credits {
            let part = left.min(-*net);
            if part.is_positive() {
                entries.push(ManualEntry {
                    debit: debit.to_string(),
                    credit: credit.to_string(),
                    money: money(part),
                    at,
                });
                (left, *net) = (left - part, *net + part);
            }
        }
    }
    Ok(entries)
}

row! {
    struct LineToBook {
        date: chrono::NaiveDate,
        wallet: String,
        noon: Time,
        amount: Amount,
        currency: Currency,
        paired_with: Option<String>,
    }
}

impl Scope<'_> {
    /// When an entry is dated: now, unless a time or a day is given. A day is one of the ledger's own.
    pub(super) async fn entry_time(&mut self, client: &str, date: Option<Moment>) -> Result<Time> {
        let now = Time::now().floor(MICROSECOND);
        let Some(date) = date else { return Ok(now) };
        let zone = self.snapshot.zone_of(client);
        let (start, end) = (date.start(zone)?, date.end(zone)?);
        Ok(if (start..=end).contains(&now) { now } else { end })
    }

    pub(super) async fn adjustment(&mut self, given: Adjustment) -> Result<Act> {
        let Adjustment {
            debit,
            credit,
            amount,
            currency: Text(currency),
            date,
            customer,
            settles,
            lines,
            document,
            attachment,
        } = given;
        let at = self.entry_time(&self.client()?, date.map(|it| it.0)).await?;
        let mut entries = match (debit, credit, amount) {
            (Some(Text(debit)), Some(Text(credit)), Some(Text(Typed(amount)))) if lines.is_empty() => {
                require!(
                    amount.is_positive(),
                    "the amount must be more than zero; swap the accounts to go the other way"
                );
                require!(debit != credit, "the debit and the credit are the same account");
                let money = Money::new(amount, currency);
                vec![ManualEntry { debit: debit.to_string(), credit: credit.to_string(), money, at }]
            }
            (None, None, None) if !lines.is_empty() => paired(&lines, currency, at)?,
            _ => refuse!("give a debit, a credit and an amount, or else the entry's lines"),
        };
        let client = self.client()?;
        let mut sides = Vec::from_iter(entries.iter_mut().flat_map(|it| [&mut it.debit, &mut it.credit]));
        super::customers::name_in(&mut sides, customer.as_deref(), &self.snapshot.policy(&client))?;
        let is_between_customers =
            |it: &ManualEntry| [&it.debit, &it.credit].iter().all(|side| side.starts_with(Account::CUSTOMER));
        require!(
            !entries.iter().any(is_between_customers),
            "a posting is of one customer; make an entry for each, through a suspense account"
        );
        let total = Money::new(entries.iter().map(|it| it.money.amount).sum(), currency);
        let document = document.map(|number| short_text("document number", &number)).transpose()?;
        let act = Act::adjust(entries, document, attachment.map(File::checked).transpose()?);
        let mut act = act.context(invalid!("the entry's lines cancel in every account, so it would post nothing"))?;
        if let (Some(name), Act::Adjust { settles, .. }) = (settles, &mut act) {
            let all = self.breaks_for(&[name.trim()]).await?;
            let it = super::break_actions::named(&all, name.trim())?;
            require!(it.state == BreakState::Open, "break {} is {}, so there is nothing to settle", it.id, it.state);
            let is_for_total = it.money().is_some_and(|money| money.with(money.amount.abs()) == total);
            require!(
                is_for_total,
                "an entry settles only a break of its own amount, and break {} is not for {total}",
                it.id
            );
            *settles = Some(it.reference());
        }
        Ok(act)
    }

    /// Posts a line of Circle's statement on its own date. The line is the entry's document, which pairs the two.
    pub(super) async fn book(&mut self, line: &str, account: Account, customer: Option<String>) -> Result<Act> {
        let client = self.client()?;
        let found = sqlx::query_as_with(include_str!("line_to_book.sql"), arguments![&client, line]);
        let found: Option<LineToBook> = found.fetch_optional(&mut *self.snapshot.tx).await?;
        let Some(LineToBook { date, wallet, noon, amount, currency, paired_with }) = found else {
            bail!(Refusal::NotFound(format!(
                "`{line}` is no line of Circle's statement; see `tieout list statement-lines`"
            )))
        };
        if let Some(other) = paired_with {
            bail!(Refusal::Conflict(format!("line {line} is already in the books, as {other}, and would count twice")));
        }
        require!(!matches!(account, Account::Wallet(_)), "name the other side of the line, which is not a wallet");
        // Circle's noon is already the next day in some zones, and the entry must be on the line's date for both.
        let zone = self.snapshot.zone_of(&client);
        let at = noon.clamp(Moment::Day(date).start(zone)?, Moment::Day(date).end(zone)?.floor(crate::model::SECOND));
        let wallet = Account::Wallet(wallet.into());
        let (debit, credit) = if amount.is_positive() { (wallet, account) } else { (account, wallet) };
        let entry = Adjustment {
            debit: Some(Text(debit)),
            credit: Some(Text(credit)),
            amount: Some(Text(Typed(amount.abs()))),
            currency: Text(currency),
            date: Some(Text(Moment::Instant(at))),
            customer,
            settles: None,
            lines: Vec::new(),
            document: Some(line.to_owned()),
            attachment: None,
        };
        self.adjustment(entry).await
    }

    pub(super) async fn opening(&mut self, account: Account, balance: Money, at: Moment) -> Result<Act> {
        let client = self.client()?;
        let zone = self.snapshot.zone_of(&client);
        // A later cut-over would swallow every movement until then, and hide every break.
        require!(at.start(zone)? <= Time::now(), "the cut-over is in the future");
        require!(
            account != Account::Opening,
            "equity:opening is the other side of every opening balance, and has none of its own"
        );
        let master = self.snapshot.wallets.master(&client).to_owned();
        if let (MASTER, Account::Wallet(wallet) | Account::Unsettled(wallet)) = (master.as_str(), &account) {
            let unnamed = sqlx::query_scalar::<_, bool>(
                "SELECT EXISTS (SELECT FROM reporting.balances WHERE client = $1 AND account = $2)",
            );
            let unnamed = unnamed.bind(&client).bind(account.other_name(wallet).map(|account| account.to_string()));
            require!(
                !unnamed.fetch_one(&mut *self.snapshot.tx).await?,
                "some money is booked under the wallet `master`, which may be {wallet} and would then count twice; name the \
                 master wallet as `master_wallet` in the policy"
            );
        }
        let also = account.other_name(&master).map(|account| account.to_string());
        let at = match (&account, at) {
            (Account::Wallet(wallet), Moment::Day(day)) => {
                self.end_of_stated_day(&client, wallet, balance, day).await?
            }
            _ => at.end(zone)?,
        };
        Ok(Act::Opening { account: account.to_string(), also, balance, at })
    }

    /// A wallet's opening balance is usually copied from Circle's statement, whose day ends some hours from the ledger's.
    /// Circle's own figure for a day is therefore dated as Circle dated it, or what moved in those hours would count twice.
    async fn end_of_stated_day(
        &mut self,
        client: &str,
        wallet: &str,
        balance: Money,
        day: chrono::NaiveDate,
    ) -> Result<Time> {
        let zone = self.snapshot.zone_of(client);
        let ours = Moment::Day(day).end(zone)?;
        let master = self.snapshot.wallets.compared_master(client);
        let tx = &mut self.snapshot.tx;
        let wallet = crate::reconcile::wallet::Wallet::each(tx, client, [(wallet, balance.currency)], master, i64::MAX)
            .await?
            .remove(0);
        let circles = Moment::Day(day).end(chrono_tz::Tz::UTC)?;
        let figure = wallet.figure_up_to(tx, circles).await?.filter(|figure| figure.at() == circles);
        if circles == ours {
            return Ok(ours);
        }
        if let Some(figure) = figure {
            let is_circles = figure.amount == balance.amount;
            self.notes.extend(is_circles.then(|| {
                format!("This is Circle's own figure for {day}, so it is dated at the end of that day in UTC.")
            }));
            return Ok(if is_circles { circles } else { ours });
        }
        let is_ambiguous =
            wallet.held(tx, ours.plus(MICROSECOND)).await? != wallet.held(tx, circles.plus(MICROSECOND)).await?;
        require!(
            !is_ambiguous,
            "{day} ends at {circles} for Circle and at {ours} in {zone}, and the wallet moved between the two; give the \
             instant that the balance is of, as in --at {circles}"
        );
        Ok(ours)
    }
}

impl App {
    /// The name and the bytes of the file that is attached to the adjustment at a position.
    pub async fn attachment(&self, client: &str, position: i64) -> Result<(String, Vec<u8>)> {
        match actions::read(&mut *self.pool.acquire().await?, client, position).await?.0.act {
            Act::Adjust { attachment: Some(file), .. } => Ok((file.name, STANDARD.decode(file.content)?)),
            _ => Err(Refusal::NotFound(format!("the action at position {position} has no attachment")).into()),
        }
    }
}
