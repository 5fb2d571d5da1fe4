//! Whole CSV files in, figures out.

use crate::sources::bank::tests::{day, error, figures, read, warns};
use crate::sources::bank::{DateOrder, DecimalMark, Options, Parsed, parse};

const LINES: &str = "[2026-03-02 1200.50, 2026-03-13 -20.00]";
const PLAIN: &str = "Date,Description,Amount\n2026-03-02,Wire CIR3KX9Q7,1200.50\n2026-03-13,Fee,-20.00\n";

fn with(file: &str, options: Options) -> Parsed {
    parse(file.as_bytes(), &options).unwrap()
}

#[test]
fn every_layout_gives_the_same_lines() {
    for file in [
        "Date,Text,Amount,Currency\n2026-03-02,a,1200.5,EUR\n\n,,,\n2026-03-13,b,-20,eur\n",
        "sep=|\nBookingDate|Amount (EUR)\n3/2/2026|1,200.50\n3/13/2026|(20.00)\n",
        "Umsätze\nWährung:;EUR\n\nBuchungstag;Valuta;Umsatz;\n\
         13.03.26;14.03.26;20,00;S\n02.03.26;02.03.26;1.200,50;H\n",
        "Date opération;Libellé;Débit €;Crédit €\n\
         02/03/2026;a;;1 200,50\n13/03/2026;b;-20,00;\nTotal;;-20,00;1 200,50\n",
        "Fecha\tConcepto\tImporte\n2 mar 2026\ta\t1.200,50 €\n13 mar 2026\tb\t20,00- €\n",
        "Data contabile;Valuta;Dare;Avere\n02/03/2026;EUR;0,00;1200,50\n13/03/2026;EUR;20,00;0,00\nFine\n",
        "\"Datum\",\"Af Bij\",\"Bedrag (EUR)\"\n\"20260313\",\"Af\",\"20,00\"\n\"20260302\",\"Bij\",\"1200,50\"\n",
        "Transaction Date,Post Date,Type,Amount\n3/1/26,3/2/26,Credit,€1200.50\n3/9/26,3/13/26,Debit,€20\n\
         Total,,,1180.50\n",
    ] {
        let parsed = read(file);
        assert_eq!(figures(&parsed), format!("EUR - {LINES} -"), "{file}");
        assert_eq!(parsed.warnings, [""; 0], "{file}");
        assert_eq!(parsed.statements[0].covers, Some((day("2026-03-02"), day("2026-03-13"))));
    }
}

#[test]
fn balances_come_from_their_rows_or_from_the_running_balance() {
    for file in [
        "Date,Amount,Balance\n2026-03-13,-20,1280.50\n2026-03-02,1200.50,1300.50\n",
        "Date,Text,Amount\n2026-03-01,Opening balance,100\n2026-03-02,a,1200.50\n2026-03-13,b,-20\n\
         ,Closing balance,1280.50\n",
        "Beginning balance as of 03/01/2026,,100.00\nTotal credits,,1200.50\n\
         Ending balance as of 03/31/2026,,1280.50\n\n\
         Date,Description,Amount\n03/02/2026,a,1200.50\n03/13/2026,b,-20.00\n",
    ] {
        let parsed = with(file, Options { currency: "USD".parse().ok(), ..Options::default() });
        assert_eq!(figures(&parsed), format!("USD 100.00 {LINES} 1280.50"), "{file}");
        assert_eq!(parsed.warnings, [""; 0], "{file}");
    }
}

#[test]
fn within_one_day_only_the_running_balance_shows_the_order() {
    let parsed = read("Date,Amount,Balance\n2026-03-02,-5,105\n2026-03-02,10,110\n");
    assert_eq!(figures(&parsed), "USD 100.00 [2026-03-02 10.00, 2026-03-02 -5.00] 105.00");
    let either_way = read("Date,Amount,Balance\n2026-03-02,10,110\n2026-03-02,-10,100\n");
    assert_eq!(either_way.statements[0].opening, None);
}

#[test]
fn what_does_not_add_up_gives_the_difference() {
    let parsed = read("Date,Amount,Balance\n2026-03-02,10,110\n2026-03-03,-5,95\n");
    warns(&parsed, "line 3: the balance is 95.00 USD but the lines lead to 105.00 USD, a difference of -10.00 USD");
    warns(&read(&format!("{PLAIN}Total,,1190.50\n")), "line 4: the total is 1190.50 but the lines come to 1180.50");
    warns(&read(&PLAIN.replace("Wire", "\"Wire").replace("Fee", "Fee\"")), "line 2: a quoted cell seems to hold");
    warns(&read(&PLAIN[..PLAIN.len() - 5]), "line 3: the last row is shorter");
}

#[test]
fn a_payee_is_not_taken_for_a_label() {
    let parsed = read(&PLAIN.replace("Fee", "Total").replace("Wire CIR3KX9Q7", "Opening Balance Ltd"));
    assert_eq!(figures(&parsed), format!("USD - {LINES} -"));
    assert_eq!(figures(&read(&format!("{PLAIN}2026-03-31,Total,1180.50\n"))), format!("USD - {LINES} -"));
    assert_eq!(figures(&read(&format!("{PLAIN},,1180.50\n"))), format!("USD - {LINES} -"));
    error(&format!("{PLAIN},,1180.51\n"), "line 4: the date");
    error(&format!("{PLAIN}2026-03-31,Total Energies\n"), "has a date but no amount");
}

#[test]
fn titles_text_and_references_are_kept() {
    let parsed = read(
        "Account:,4711\nPeriod: 2026-03-01 to 2026-03-31\n\nDate,Transaction ID,Payee,Memo,Amount\n\n\
         2026-03-02,B1,Circle,\"two\nlines\",5\n,,,CIR3KX9Q7,\n2026-03-03,,,,-1\n",
    );
    let statement = &parsed.statements[0];
    assert_eq!((statement.account.as_str(), statement.from_circle), ("4711", false));
    assert_eq!(statement.covers, Some((day("2026-03-01"), day("2026-03-31"))));
    assert_eq!(statement.lines[0].text, "B1 Circle two lines CIR3KX9Q7");
    assert_eq!(statement.lines[0].reference.as_deref(), Some("B1"));
    assert_eq!((statement.lines[0].number, statement.lines[1].number), (6, 9));
}

#[test]
fn currencies_are_kept_apart_and_unbooked_rows_left_out() {
    let parsed = read("Date,Amount,Currency,Status\n2026-03-02,1,USD,Posted\n2026-03-02,-2,EUR,\n,3,EUR,Pending\n");
    assert_eq!(figures(&parsed), "EUR - [2026-03-02 -2.00] -; USD - [2026-03-02 1.00] -");
    warns(&parsed, "line 4: the row is \"Pending\"");
}

#[test]
fn an_assumed_currency_names_its_flag() {
    warns(&read(PLAIN), "pass --currency");
    error("Date,Amount\n2026-03-02,¥500\n", "line 2: the symbol \"¥\" stands for several currencies; pass --currency");
    let euros = with("Date,Amount\n2026-03-02,-€5\n", Options { currency: "GBP".parse().ok(), ..Options::default() });
    warns(&euros, "says it is in EUR");
}

#[test]
fn flags_settle_what_the_file_does_not() {
    let file = "03/04/2026;x;1.234\n05/04/2026;y;-2.000\n";
    error(file, "--date-column and --amount-column");
    let mut options = Options { date_column: Some("1".into()), amount_column: Some("3".into()), ..Options::default() };
    assert!(parse(file.as_bytes(), &options).unwrap_err().to_string().contains("--decimal"));
    options.decimal = Some(DecimalMark::Comma);
    assert!(parse(file.as_bytes(), &options).unwrap_err().to_string().contains("--date-order"));
    options.date_order = Some(DateOrder::Dmy);
    let expected = "USD - [2026-04-03 1234.00, 2026-04-05 -2000.00] -";
    assert_eq!(figures(&with(file, options.clone())), expected);
    let titled = format!("Wyciąg;marzec\nDzień;Opis;Kwota\n{file}");
    assert_eq!(figures(&with(&titled, options.clone())), expected);
    assert_eq!(figures(&with(&titled, Options { amount_column: Some("kwota".into()), ..options })), expected);
}

#[test]
fn a_row_that_cannot_be_read_is_an_error() {
    for (from, to, expected) in [
        ("1200.50", "1,200.50", "line 2: the row \"2026-03-02 Wire CIR3KX9Q7 1 200.50\" has 4 cells for 3 columns"),
        ("1200.50", "n/a", "line 2: the amount \"n/a\""),
        ("1200.50", "", "line 2: the row \"2026-03-02 Wire CIR3KX9Q7\" has a date but no amount"),
        ("2026-03-13", "", "line 3: the date \"\""),
        ("2026-03-13", "2026-13-13", "line 3: the date \"2026-13-13\""),
        ("2026-03-13,Fee,", "2026-03-13;Fee;", "line 3: the date"),
        ("Wire", "\"Wire", "line 2: the row"),
        ("Description", "Amount", "two columns, 2 and 3, that could be meant; pass --amount-column"),
    ] {
        error(&PLAIN.replace(from, to), expected);
    }
    error("Date,Debit,Credit\n2026-03-02,1,2\n", "both a debit of 1.00 and a credit of 2.00");
    error("Date,Type,Amount\n2026-03-02,Debit,1\n2026-03-02,Fee,2\n", "line 3: the type \"Fee\"");
}
