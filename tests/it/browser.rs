//! A day's work in real Chromium, driven through WebDriver.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use serde_json::{Value, json};

use crate::evidence::import_signed;
use crate::harness::{CLIENT, Ledger, case, payment, program, text};
use crate::site::Site;
use crate::sns_mock::{answer, eventually, http};
use crate::workbooks::sheet;

const ENTER: &str = "\u{e007}";
const TAB: &str = "\u{e004}";

struct Browser<'l> {
    ledger: &'l Ledger,
    driver: Child,
    session: String,
}

impl<'l> Browser<'l> {
    fn start(ledger: &'l Ledger, driver: &Path, chromium: &Path) -> Self {
        let mut driver = Command::new(driver).arg("--port=0").stdout(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(driver.stdout.take().unwrap()).lines().map_while(Result::ok);
        let port = lines
            .find_map(|line| Some(line.split_once("successfully on port ")?.1.trim_end_matches('.').to_owned()))
            .unwrap();
        std::thread::spawn(move || lines.count());
        let mut browser = Self { ledger, driver, session: format!("http://127.0.0.1:{port}/session") };
        let quiet = "--headless --disable-gpu --disable-quic --disable-background-networking --disable-component-update --disable-sync --window-size=1280,900";
        let arguments: Vec<&str> =
            quiet.split(' ').chain(rustix::process::geteuid().is_root().then_some("--no-sandbox")).collect();
        let options = json!({"binary": chromium, "args": arguments, "prefs": {"download.default_directory": ledger.folder.path()}});
        let wanted = json!({"goog:chromeOptions": options, "goog:loggingPrefs": {"browser": "ALL"}, "timeouts": {"implicit": 30_000}});
        let started = browser.call("", json!({"capabilities": {"alwaysMatch": wanted}}));
        browser.session += &format!("/{}", text(&started["sessionId"]));
        browser
    }

    fn call(&self, path: &str, body: Value) -> Value {
        let (status, reply) =
            answer(&self.ledger.runtime, http().post(format!("{}{path}", self.session)).body(body.to_string()));
        assert_eq!(status, 200, "{path} {body}: {reply}");
        serde_json::from_str::<Value>(&reply).unwrap()["value"].take()
    }

    /// Waits for it to be there, and gives its path.
    fn find(&self, xpath: &str) -> String {
        let found = self.call("/element", json!({"using": "xpath", "value": xpath}));
        format!("/element/{}", text(found.as_object().unwrap().values().next().unwrap()))
    }

    fn click(&self, xpath: &str) {
        self.call(&format!("{}/click", self.find(xpath)), json!({}));
    }

    /// Into whatever has the focus.
    fn press(&self, keys: &str) {
        let strokes: Vec<Value> =
            keys.chars().flat_map(|key| ["keyDown", "keyUp"].map(|kind| json!({"type": kind, "value": key}))).collect();
        self.call("/actions", json!({"actions": [{"type": "key", "id": "keyboard", "actions": strokes}]}));
    }

    fn script(&self, script: &str) -> Value {
        self.call("/execute/sync", json!({"script": script, "args": []}))
    }
}

impl Drop for Browser<'_> {
    fn drop(&mut self) {
        let _ = self.ledger.runtime.block_on(async { http().delete(&self.session).send().await });
        let _ = self.driver.kill();
        let _ = self.driver.wait();
    }
}

#[test]
fn finance_finds_a_refund_follows_it_writes_off_a_break_and_downloads_a_workbook() {
    let (Some(driver), Some(chromium), ledger) = (program("chromedriver"), program("chromium"), Ledger::new()) else {
        return;
    };
    let mut notifications = case("settlement-with-lost-payment");
    for notification in notifications.iter_mut().filter(|it| it["payment"]["id"] == "p1") {
        notification["payment"]["metadata"] = json!({"email": "jo@example.com"});
    }
    let mut refund = payment("refund-1", "5.00", "2026-03-20T12:00:00Z");
    (refund["payment"]["type"], refund["payment"]["originalPaymentId"]) = (json!("refund"), json!("p1"));
    import_signed(&ledger, &[notifications, vec![refund]].concat());
    let (site, token) = (Site::start(&ledger, &format!("--client {CLIENT}")), ledger.token("--role operator bea"));
    let browser = Browser::start(&ledger, &driver, &chromium);

    browser.call("/url", json!({"url": site.server.origin}));
    browser.click("//input[@name='token']");
    browser.press(&format!("{token}{ENTER}"));
    let unsettled = |figure: &str| browser.find(&format!("//div[dt='Unsettled']//a[.='{figure}']"));
    unsettled("27.02");
    assert_eq!(browser.script("return document.cookie"), "");

    browser.press(&format!("/jo@example.com{ENTER}"));
    browser.click("//tr[td='Refund']//a");
    browser.find("//h1[starts-with(., 'Refund 5.00')]");
    browser.click("//tr[td='Payment']//a");
    browser.find("//h1[starts-with(., 'Payment')]");
    browser.click("//li[.//span[.='✓ signed']]//summary");
    browser.find("//details[@open]/pre[contains(., 'jo@example.com') and contains(., 'Signature')]");
    browser.click("//a[.='settlement s1']");
    browser.find("//h2[.='Totals ✓ inferred']/following::td[a='p1']");

    // From the box on, by keyboard alone.
    browser.click("//nav//a[.='Breaks']");
    browser.click("//tr[.//b='Settlement mismatch']//input");
    while browser.script("return document.activeElement.name") != "action" {
        browser.press(TAB);
    }
    browser.press(&format!("W{TAB}Circle cannot find it{ENTER}"));
    browser.find("//tr[td='assets:unsettled:1000'][td='23.97']");
    assert!(ledger.rows("list actions").is_empty());
    browser.click("//button[.='Confirm']");
    browser.find("//div[@role='status'][contains(., 'Posted 23.97 USD')]");
    browser.script("history.go(-2)");
    browser.find("//h2[.='With the ticked breaks'][not(//div[@role='status'])]");
    let others = "return [...document.querySelectorAll('tr:has(:checked)')].filter(row => !row.textContent.includes('Settlement mismatch')).length";
    assert_eq!(browser.script(others), 0);
    browser.click("//nav//a[.='Overview']");
    unsettled("50.99");
    assert_eq!(ledger.pick("list actions", "action author reason"), ["write-off bea Circle cannot find it"]);

    // A figure leads to postings that end at it, with the amounts in sight.
    browser.click("//div[dt='Unsettled']//a");
    browser.find("//tbody/tr[last()]/td[last()][.='50.99']");
    let is_in_sight = "const table = document.querySelector('.scroll'); return table.scrollWidth <= table.clientWidth";
    assert_eq!(browser.script(is_in_sight), true);

    browser.click("//nav//a[.='Entries']");
    browser.click("//input[@name='debit']");
    browser.press(&format!("expenses:fx{TAB}assets:wallet:1000{TAB}1,5"));
    browser.click("//input[@name='reason']");
    browser.press(&format!("a rounding{ENTER}"));
    browser.find("//label[input[@name='amount'][@value='1,5']]/span[@role='alert']");
    browser.script("document.activeElement.select()");
    browser.press(&format!("1.50{ENTER}"));
    browser.find("//p[contains(., 'a rounding')]/following::button[.='Confirm']");

    browser.click("//nav//a[.='Payments']");
    browser.click("//th/a[.='Amount']");
    browser.find("//th[@aria-sort='descending']");
    browser.click("//a[.='Download workbook']");
    let file = ledger.folder.path().join("payments.xlsx");
    eventually("the workbook is downloaded", || file.metadata().is_ok_and(|file| file.len() > 0));
    assert_eq!(sheet(&std::fs::read(file).unwrap(), "Rows").len(), 1 + ledger.rows("list payments").len());

    ledger.write("bank.csv", "Date,Description,Amount,Currency\n2026-03-02,Rent,-5.00,USD\n");
    browser.click("//nav//a[.='Statements']");
    browser.call(
        &format!("{}/value", browser.find("//input[@type='file']")),
        json!({"text": ledger.folder.path().join("bank.csv")}),
    );
    browser.click("//button[.='Upload']");
    browser.click("//button[.='Store it']");
    browser.find("//div[@role='status'][contains(., 'Imported 1 line')]");
    browser.click("//nav//a[.='Reports']");
    browser.click("//button[.='Make it']");
    browser.find("//h1[starts-with(., 'Balance report')]");
    browser.click("//a[contains(., 'All reports')]");
    browser.find("//h1[.='Reports']");
    let logged = browser.call("/se/log", json!({"type": "browser"})).to_string();
    assert!(!logged.contains("Content Security Policy") && !logged.contains("Uncaught"), "{logged}");
}

#[test]
fn the_demo_prints_a_link_that_signs_in() {
    let ledger = Ledger::new();
    let mut demo = ledger.command(&format!("demo --listen 127.0.0.1:0 --database-url {}", ledger.url));
    let mut demo = demo.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let link = BufReader::new(demo.stderr.take().unwrap())
        .lines()
        .map_while(Result::ok)
        .find(|line| line.contains("/sign-in?"));
    let signed_in = link.map(|link| {
        let client = reqwest::Client::builder().no_proxy().redirect(reqwest::redirect::Policy::none()).build().unwrap();
        let cookie = ledger
            .runtime
            .block_on(async { client.get(link.trim()).send().await.unwrap().headers()["set-cookie"].clone() });
        answer(&ledger.runtime, client.get(link.trim().split("sign-in").next().unwrap()).header("cookie", cookie))
    });
    demo.kill().unwrap();
    demo.wait().unwrap();
    assert!(signed_in.is_some_and(|(status, page)| status == 200 && page.contains("Does not tie")));
}
