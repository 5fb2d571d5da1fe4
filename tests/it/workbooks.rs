//! Workbooks, read back by another library.

use std::io::{Cursor, Read};

use calamine::{Data, Reader, Xlsx};
use serde_json::json;

use crate::harness::{Ledger, case, payment};

/// A sheet's rows. It must hold no formula.
pub fn sheet(workbook: &[u8], name: &str) -> Vec<Vec<Data>> {
    let mut workbook = Xlsx::new(Cursor::new(workbook)).unwrap();
    assert!(workbook.worksheet_formula(name).unwrap().is_empty());
    workbook.worksheet_range(name).unwrap().rows().map(<[Data]>::to_vec).collect()
}

fn workbook(ledger: &Ledger, line: &str) -> Vec<u8> {
    let output = ledger.command(&format!("{line} --format xlsx")).output().unwrap();
    assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}

#[test]
fn numbers_are_numbers_ids_are_text_and_nothing_is_rounded_or_run() {
    let mut odd = payment("000123", "1234567.89", "2026-03-02T03:00:00.999Z");
    odd["payment"]["description"] = json!("=HYPERLINK(\"x\")\u{1}");
    let ledger = Ledger::with(&[odd, payment("1e5", "0.123456789012345678", "2026-03-03T12:00:00Z")]);
    let bytes = workbook(&ledger, "list payments --timezone America/New_York");
    let rows = sheet(&bytes, "Rows");
    let cell = |row: usize, name: &str| &rows[row][rows[0].iter().position(|heading| heading == name).unwrap()];
    assert_eq!(
        [cell(1, "id"), cell(2, "id"), cell(1, "wallet")],
        ["000123", "1e5", "1000"].map(|id| Data::String(id.into())).each_ref()
    );
    assert_eq!(
        (cell(1, "gross"), cell(2, "gross")),
        (&Data::Float(1_234_567.89), &Data::String("0.123456789012345678".into()))
    );
    assert!(
        matches!(cell(1, "created_at"), Data::DateTime(time) if time.as_datetime().unwrap().to_string() == "2026-03-01 22:00:00")
    );
    assert!(matches!(cell(1, "description"), Data::String(text) if text.starts_with("=HYPERLINK(")));
    assert!(format!("{:?}", sheet(&bytes, "About")).contains("more than 15 digits"));
    let mut xml = String::new();
    zip::ZipArchive::new(Cursor::new(bytes))
        .unwrap()
        .by_name("xl/worksheets/sheet1.xml")
        .unwrap()
        .read_to_string(&mut xml)
        .unwrap();
    assert!(xml.contains(r#"ySplit="1""#) && xml.contains("frozen") && xml.contains("<v>1234567.89</v>"));
}

#[test]
fn every_command_that_prints_rows_gives_them_as_a_workbook() {
    let ledger = Ledger::with(&case("settlement-with-lost-payment"));
    for line in [
        "balances",
        "breaks",
        "show p1",
        "find p1",
        "list",
        "list unsettled",
        "sql 'SELECT 1'",
        "verify",
        "import in.jsonl",
        "token list",
    ] {
        assert_eq!(sheet(&workbook(&ledger, line), "Rows").len(), 1 + ledger.rows(line).len(), "{line}");
    }
    assert_eq!(sheet(&workbook(&ledger, "report fees"), "Items").len(), 1 + ledger.rows("report fees --items").len());
    ledger.ok("report nightly --date 2026-03-03 --out .");
    let nightly = std::fs::read(ledger.folder.path().join("nightly-2026-03-03.xlsx")).unwrap();
    assert_eq!(
        sheet(&nightly, "Roll forward items").len(),
        ledger.read("nightly-2026-03-03-roll-forward-items.csv").lines().count()
    );
}
