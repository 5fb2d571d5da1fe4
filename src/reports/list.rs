//! The views of the `reporting` schema, filtered. A new view needs one line here.

use anyhow::{Context, Result};
use sqlx::postgres::PgArguments;

use super::window::{Part, Sort, Window};
use super::{Cell, Layout, Snapshot, Table};
use crate::db::arguments;
use crate::model::{Account, Currency, MASTER, Moment, Time, invalid, require};

pub struct View {
    pub name: &'static str,
    /// The column that `--from` and `--to` filter on.
    time: Option<&'static str>,
    /// The columns that put its rows in order, and tell any two apart.
    order: &'static str,
    /// The columns that a table shows, separated by spaces.
    brief: &'static str,
    totals: &'static [&'static str],
}

const fn dated(name: &'static str, brief: &'static str, totals: &'static [&'static str]) -> View {
    View { name, time: Some("created_at"), order: "created_at, id", brief, totals }
}

const fn by(time: &'static str, order: &'static str, view: View) -> View {
    View { time: Some(time), order, ..view }
}

/// The accounts that a sale, its fee and its allocation can show under. Other accounts' postings have an index of their own.
const OF_A_SALE: [&str; 7] = [
    "assets:unsettled",
    "external:wallets",
    "income:payments",
    "expenses:fees:payments",
    Account::CUSTOMERS,
    "liabilities:unallocated",
    "income:commission",
];

/// The condition of that index, `journal_apart`.
const APART: &str = "rule NOT IN ('sale', 'payment_fee') AND NOT ARRAY[debit, credit]
    <@ '{income:payments,liabilities:customers,liabilities:unallocated,income:commission}'";

/// The journal is listed by position, so this says where in the log to look for the postings of those dates.
/// `+ 0` keeps the planner from walking an index by position to find each end.
const IN_THEIR_SPAN: &str = "
    position >= least((SELECT min(first_position + 0) FROM quarter_totals WHERE client = $1 AND quarter > $2 - interval '15 minutes' AND quarter <= $3),
                      (SELECT min(position + 0) FROM journal WHERE client = $1 AND NOT summed AND effective_at BETWEEN $2 AND $3)) AND
    position <= greatest((SELECT max(last_position + 0) FROM quarter_totals WHERE client = $1 AND quarter > $2 - interval '15 minutes' AND quarter <= $3),
                         (SELECT max(position + 0) FROM journal WHERE client = $1 AND NOT summed AND effective_at BETWEEN $2 AND $3))";

const FOUR_TOTALS: &[&str] = &["credits", "debits", "payment_fees", "chargeback_fees", "net", "difference"];

#[rustfmt::skip]
pub const VIEWS: &[View] = &[
    dated("payments", "id created_at status note method currency amount gross fees refunded reversed charged_back net settlement", &["gross", "fees", "refunded", "reversed", "charged_back", "net"]),
    by("created_at", "created_at, id, kind", dated("refunds", "id created_at kind status note original currency amount refunded fees settlement", &["refunded", "fees"])),
    dated("chargebacks", "id created_at status payment currency taken given_back charged_back fees", &["taken", "given_back", "charged_back", "fees"]),
    dated("payouts", "id created_at status note method wallet currency amount sent fees returned tracking_ref", &["sent", "fees", "returned"]),
    dated("returns", "id created_at status payout currency amount returned fees reason", &["returned", "fees"]),
    dated("redemption-fees", "id created_at status type booked_at currency amount", &["amount"]),
    dated("settlements", "id created_at wallet currency credits debits payment_fees chargeback_fees net match items difference", FOUR_TOTALS),
    by("booked_at", "booked_at, id, kind, settlement, currency", dated("settlement-items", "settlement kind id booked_at match currency credits debits payment_fees chargeback_fees net", FOUR_TOTALS)),
    by("booked_at", "booked_at, id, kind, currency", dated("unsettled", "kind id booked_at age_days wallet currency net probable_settlement", &["net"])),
    dated("transfers", "id created_at status direction from_wallet to_wallet chain currency amount moved fees", &["fees"]),
    dated("deposits", "id created_at status wallet currency amount deposited fees external_ref", &["deposited", "fees"]),
    dated("conversions", "id created_at status wallet currency amount sold to_currency to_amount", &["sold"]),
    dated("intents", "id created_at status context type currency amount amount_paid payments refunded fees", &["payments", "refunded", "fees"]),
    View { time: None, order: "id, currency", ..dated("credit-lines", "id currency limit reserved principal fees owed past_due available unassigned next_due_at", &["reserved", "principal", "fees", "owed", "past_due", "unassigned"]) },
    dated("credit-draws", "id created_at status due_at currency amount drawn repaid principal fees past_due", &["drawn", "repaid", "principal", "fees", "past_due"]),
    by("booked_at", "booked_at, id", dated("credit-fees", "id booked_at draw currency amount", &["amount"])),
    dated("credit-repayments", "id created_at status method draw currency amount repaid principal fees", &["repaid", "principal", "fees"]),
    by("created_at", "created_at, id, kind", dated("instruments", "id created_at kind status name description network last4 wallet", &[])),
    by("date", "date, from_currency, to_currency, source", dated("rates", "date from_currency to_currency rate source position", &[])),
    dated("approvals", "id created_at status updated_at", &[]),
    by("last_day", "last_day, position, number", dated("statements", "position format account from_circle first_day last_day currency opening closing lines shortfall", &[])),
    by("recorded_at", "position", dated("statement-files", "position file account first_day last_day lines new matched unmatched batch", &[])),
    by("last_day", "series, first_day", dated("statement-coverage", "account from_circle currency first_day last_day days state", &[])),
    by("date", "date, position, line, id", dated("statement-lines", "id date account currency amount matched_kind matched basis suggested text", &["amount"])),
    View { time: None, order: "evidence, resource, resource_kind, currency", ..dated("links", "check evidence resource basis state currency difference", &["difference"]) },
    by("date", "date, id, kind", dated("wires", "id date kind wallet bank_account currency amount state", &["amount"])),
    by("created_at", "created_at, id, kind", dated("on-chain", "id created_at kind chain currency amount state transaction_hash", &["amount"])),
    by("moved_by", "moved_by, id", dated("chain-transfers", "id moved_at chain sender recipient bridged currency amount matched", &["amount"])),
    by("before", "before, position, address, currency", dated("chain-balances", "before chain address block currency amount position", &[])),
    by("ended_at", "chain", dated("chain-syncs", "chain ended_at final_block final_at failures reason", &[])),
    by("date", "date, id, kind", dated("records", "id date kind customer currency amount moved difference basis state suggested", &["amount", "moved", "difference"])),
    by("created_at", "created_at, id, kind", dated("unrecorded", "id created_at kind currency moved state", &["moved"])),
    by("booked_at", "booked_at, id, kind", dated("checked-fees", "id booked_at charged_on currency volume expected charged variance state", &["expected", "charged", "variance"])),
    by("effective_at", "position, line", dated("journal", "position effective_at kind id rule effect debit credit currency amount", &[])),
    View { time: None, order: "currency, account", ..dated("balances", "account currency balance", &["balance"]) },
    View { time: None, order: "currency, customer", ..dated("customers", "customer currency owed", &["owed"]) },
    by("recorded_at", "position", dated("events", "position recorded_at kind trust topic resource_kind resource status retracted_by", &[])),
    by("recorded_at", "first_position", dated("batches", "id recorded_at kind trust events author file retracted_by", &[])),
    by("recorded_at", "position", dated("actions", "position recorded_at action state author verified break subject assignee currency amount reason", &[])),
    by("since", "since, id, opened_position", dated("breaks", "id kind resource currency amount since state assignee cause", &[])),
    by("date", "date, position", dated("reports", "date timezone verdict breaks known_at replaced_by overtaken_by reviewed_by headline", &[])),
    by("date", "date, channel", dated("report-sends", "date channel state attempts sent_at next_at error", &[])),
    by("cut_off", "position", dated("closes", "month state timezone recorded_at author approved_by verified breaks known_at reason", &[])),
    by("ended_at", "ended_at", dated("syncs", "ended_at outcome failures failing_since done_at reason", &[])),
    by("raised_at", "raised_at, id", dated("alerts", "raised_at kind subject currency amount text", &[])),
    by("date", "date, message, channel", dated("alert-sends", "date message channel state attempts sent_at next_at error", &[])),
    View { time: None, order: "currency, month", ..dated("disputes", "month currency chargeback_rate chargeback_value_rate refund_rate refund_value_rate chargebacks charged_back refunds refunded", &[]) },
];

#[derive(Clone, Debug, Default)]
pub struct Filter {
    pub from: Option<Moment>,
    pub to: Option<Moment>,
    pub status: Vec<String>,
    pub wallet: Option<String>,
    pub settlement: Option<String>,
    pub currency: Option<Currency>,
    /// Postings to this account, or one below it.
    pub account: Option<String>,
    /// Columns that must be neither zero nor empty.
    pub with: Vec<String>,
    pub limit: Option<i64>,
    pub sort: Option<Sort>,
    /// The order of a page's rows.
    pub is_newest_first: bool,
}

impl View {
    pub fn named(name: &str) -> Option<&'static Self> {
        VIEWS.iter().find(|view| view.name == name)
    }

    fn relation(&self) -> String {
        self.name.replace('-', "_")
    }

    pub fn layout(&self, wide: bool) -> Layout {
        let columns = if wide { Vec::new() } else { self.brief.split(' ').collect() };
        Layout { columns, totals: self.totals, ..Layout::default() }
    }

    pub async fn columns(&self, snapshot: &mut Snapshot) -> Result<Vec<String>> {
        snapshot.columns(&format!("TABLE reporting.{}", self.relation())).await
    }

    pub fn is_dated(&self) -> bool {
        self.time.is_some()
    }

    pub fn key(&self) -> impl Iterator<Item = &'static str> {
        self.order.split(", ")
    }

    /// Streams the rows that pass the filter, client by client.
    pub async fn each_row(
        &self,
        snapshot: &mut Snapshot,
        filter: &Filter,
        mut take: impl FnMut(Vec<Cell>) -> Result<()>,
    ) -> Result<()> {
        let (columns, mut count) = (self.columns(snapshot).await?, 0);
        // A filter that does not apply is an error even when there is no client.
        self.query(snapshot, "", &columns, filter, None)?;
        for client in snapshot.clients() {
            let filter = Filter { limit: filter.limit.map(|limit| limit - count), ..filter.clone() };
            let (sql, arguments) = self.query(snapshot, &client, &columns, &filter, None)?;
            snapshot.each_row(&sql, arguments, |row| take(row).map(|()| count += 1)).await?;
        }
        Ok(())
    }

    /// The order of the rows, and the condition for those after the key in `$13`.
    fn ordering(&self, backwards: bool) -> (String, String) {
        let (mut order, mut columns, mut values) = (Vec::new(), Vec::new(), Vec::new());
        for (column, at) in self.key().zip(1..) {
            let (given, absent) = (format!("($13::text[])[{at}]"), "'-infinity'");
            let (column, value) = match column {
                // These can be null, which no comparison would pass.
                "last_day" => {
                    (format!("coalesce({column}, {absent})"), format!("coalesce(nullif({given}, '')::date, {absent})"))
                }
                "booked_at" if self.name == "credit-fees" => (
                    format!("coalesce({column}, {absent})"),
                    format!("coalesce(nullif({given}, '')::timestamptz, {absent})"),
                ),
                "id" if self.name == "credit-lines" => ("coalesce(id, '')".to_owned(), given),
                "created_at" | "since" | "booked_at" | "moved_by" | "before" => {
                    (column.to_owned(), format!("{given}::timestamptz"))
                }
                "date" => (column.to_owned(), format!("{given}::date")),
                "opened_position" => {
                    (format!("coalesce({column}, 0)"), format!("coalesce(nullif({given}, '')::bigint, 0)"))
                }
                "position" | "first_position" | "number" | "line" => (column.to_owned(), format!("{given}::bigint")),
                _ => (column.to_owned(), given),
            };
            order.push(format!("{column}{}", if backwards { " DESC" } else { "" }));
            columns.push(column);
            values.push(value);
        }
        let way = if backwards { '<' } else { '>' };
        (
            order.join(", "),
            format!("{} {way}= {} AND ({}) {way} ({})", columns[0], values[0], columns.join(", "), values.join(", ")),
        )
    }

    /// One client's filtered rows, newest first unless the window has an order of its own.
    pub async fn part(&self, snapshot: &mut Snapshot, client: &str, filter: &Filter, window: &Window) -> Result<Part> {
        let columns = self.columns(snapshot).await?;
        let (sql, arguments) = self.filtered(snapshot, client, &columns, filter, None)?;
        window.of_query(snapshot, (&sql, arguments), (columns, &self.ordering(true).0), self.totals).await
    }

    /// The query for one client's filtered rows, in order. `page` is the key that they come after, and whether they run backwards.
    pub fn query(
        &self,
        snapshot: &Snapshot,
        client: &str,
        columns: &[String],
        filter: &Filter,
        page: Option<(Option<&[String]>, bool)>,
    ) -> Result<(String, PgArguments)> {
        let (after, backwards) = page.unwrap_or((None, filter.is_newest_first));
        let (mut sql, arguments) = self.filtered(snapshot, client, columns, filter, after)?;
        let (mut order, past_key) = self.ordering(backwards);
        if after.is_some() {
            sql += &format!(" AND {past_key}");
        }
        if let Some(sort) = &filter.sort {
            order = format!("{}, {order}", sort.term(columns)?);
        }
        Ok((format!("{sql} ORDER BY {order} LIMIT $7"), arguments))
    }

    /// Only the view's own names are written into it.
    fn filtered(
        &self,
        snapshot: &Snapshot,
        client: &str,
        columns: &[String],
        filter: &Filter,
        after: Option<&[String]>,
    ) -> Result<(String, PgArguments)> {
        let first_of =
            |names: &[&'static str]| names.iter().copied().find(|name| columns.iter().any(|column| column == name));
        let lacks = |what: &str, flag: &str| invalid!("{} have no {what}, so {flag} does not apply", self.name);
        let mut conditions = vec!["client = $1".to_owned()];

        let zone = snapshot.zone_of(client);
        let (from, to) =
            (filter.from.map(|from| from.start(zone)).transpose()?, filter.to.map(|to| to.end(zone)).transpose()?);
        if from.is_some() || to.is_some() {
            require!(from.unwrap_or(Time::MIN) <= to.unwrap_or(Time::MAX), "--to is earlier than --from");
            conditions.push(match self.time.with_context(|| lacks("date", "--from or --to"))? {
                day @ ("date" | "last_day") => format!("{day} BETWEEN $8 AND $9"),
                time if self.name == "journal" => format!("{time} BETWEEN $2 AND $3 AND {IN_THEIR_SPAN}"),
                time => format!("{time} BETWEEN $2 AND $3"),
            });
        }
        if !filter.status.is_empty() {
            let column = first_of(&["status", "match", "state"]).with_context(|| lacks("status", "--status"))?;
            conditions.push(match self.name {
                // Circle may not have said so yet.
                "credit-draws" => "(status = ANY ($4) OR 'past_due' = ANY ($4) AND past_due > 0)".to_owned(),
                _ => format!("{column} = ANY ($4)"),
            });
        }
        if filter.wallet.is_some() {
            // `$6` says whether this is the master wallet.
            let is = |column: &str| format!("({column} = $5 OR {column} = '{MASTER}' AND $6)");
            let of = |column: &str| {
                is(&format!("substring({column} FROM '^(?:{}|{})(.*)')", Account::WALLETS, Account::UNSETTLED))
            };
            conditions.push(
                match first_of(&["wallet", "from_wallet", "debit", "balance"])
                    .with_context(|| lacks("wallet", "--wallet"))?
                {
                    "wallet" => is("wallet"),
                    "from_wallet" => format!("({} OR {})", is("from_wallet"), is("to_wallet")),
                    "debit" => format!("({} OR {})", of("debit"), of("credit")),
                    _ => of("account"),
                },
            );
        }
        if filter.settlement.is_some() {
            first_of(&["settlement"]).with_context(|| lacks("settlement", "--settlement"))?;
            conditions.push(String::from(match self.name {
                "chargebacks" => "$10 = ANY (string_to_array(settlement, ' '))",
                // Its column is worked out for each row, so the members are found from the settlement's side.
                "payments" => {
                    "id = ANY (ARRAY(SELECT id FROM members WHERE client = $1 AND settlement = $10 AND kind = 'payment' AND last_position IS NULL))"
                }
                _ => "settlement = $10",
            }));
        }

        if filter.currency.is_some() {
            first_of(&["currency"]).with_context(|| lacks("currency", "--currency"))?;
            conditions.push("currency = $11".to_owned());
        }
        let mut accounts = Vec::new();
        if let Some(account) = &filter.account {
            first_of(&["debit"]).with_context(|| lacks("debit and credit", "--account"))?;
            conditions.push("(debit = ANY ($12) OR credit = ANY ($12) OR starts_with(debit, $12[1] || ':') OR starts_with(credit, $12[1] || ':'))".to_owned());
            if !OF_A_SALE.iter().any(|of| of.starts_with(account.as_str()) || account.starts_with(of)) {
                conditions.push(APART.to_owned());
            }
            let also =
                account.parse::<Account>().ok().and_then(|account| account.other_name(snapshot.wallets.master(client)));
            accounts.extend([account.clone()].into_iter().chain(also.map(|account| account.to_string())));
            if account == "external:wallets" {
                accounts.extend(snapshot.wallets.external_accounts(client));
            }
        }
        for wanted in &filter.with {
            let column = columns.iter().find(|column| **column == wanted.replace('-', "_"));
            let column = column.with_context(|| {
                invalid!("{} have no column `{wanted}`; they have {}", self.name, columns.join(", "))
            })?;
            conditions.push(if self.totals.contains(&column.as_str()) {
                format!("{column} <> 0")
            } else {
                format!("\"{column}\"::text !~ '^(0(\\.0*)?|false)$'")
            });
        }

        let is_master = filter.wallet.as_deref() == Some(snapshot.wallets.master(client));
        let statuses: Vec<String> = filter.status.iter().map(|status| status.to_lowercase()).collect();
        let (from, to) = (from.unwrap_or(Time::MIN), to.unwrap_or(Time::MAX));
        let day = |time: Time| time.day_in(zone);
        let sql = format!("SELECT * FROM reporting.{} WHERE {}", self.relation(), conditions.join(" AND "));
        Ok((
            sql,
            arguments![
                client,
                from,
                to,
                statuses,
                &filter.wallet,
                is_master,
                filter.limit,
                day(from),
                day(to),
                &filter.settlement,
                filter.currency,
                accounts,
                after
            ],
        ))
    }

    /// Its columns, with their types and meanings.
    pub async fn describe(&self, snapshot: &mut Snapshot) -> Result<Table> {
        let sql = "SELECT attname AS column, format_type(atttypid, NULL) AS type, col_description(attrelid, attnum) AS meaning
                   FROM pg_attribute WHERE attrelid = ('reporting.' || $1)::regclass AND attnum > 0 ORDER BY attnum";
        snapshot.table(sql, arguments![self.relation()]).await
    }
}

/// Every view, with what it holds.
pub async fn catalogue(snapshot: &mut Snapshot) -> Result<Table> {
    let sql = "SELECT view, obj_description(('reporting.' || replace(view, '-', '_'))::regclass, 'pg_class') AS holds FROM unnest($1::text[]) AS view";
    snapshot.table(sql, arguments![VIEWS.iter().map(|view| view.name).collect::<Vec<_>>()]).await
}
