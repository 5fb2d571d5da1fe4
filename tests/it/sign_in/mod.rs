//! Signing in with a company's account at a real provider, and the roles, owners and expiries of tokens.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use reqwest::Method;
use serde_json::json;

use crate::harness::{CLIENT, Ledger, payment, program, project, skip};
use crate::site::{Reply, Site};

/// The provider only compares this, so the test takes the browser to the real port itself.
const PAGES: &str = "http://127.0.0.1";
const OTHER: &str = "other-client";

struct Provider {
    child: Child,
    issuer: String,
}

impl Provider {
    fn start(port: &str) -> Option<Self> {
        let node = program("node")?;
        let Some(modules) =
            std::env::var_os("NODE_PATH").filter(|it| std::path::Path::new(it).join("oidc-provider").exists())
        else {
            skip("NODE_PATH has no oidc-provider");
            return None;
        };
        let mut command = Command::new(node);
        command
            .arg(project("tests/it/sign_in/provider.mjs"))
            .arg(modules)
            .args([port, &format!("{PAGES}/sign-in/callback")]);
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let mut lines = BufReader::new(child.stdout.as_mut().unwrap()).lines();
        let issuer = lines.find_map(|line| line.unwrap().strip_prefix("issuer ").map(str::to_owned)).unwrap();
        Some(Self { child, issuer })
    }
}

impl Drop for Provider {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// One person's cookies.
#[derive(Clone)]
struct Browser<'b> {
    site: &'b Site<'b>,
    cookies: BTreeMap<String, String>,
}

impl<'b> Browser<'b> {
    fn new(site: &'b Site<'b>) -> Self {
        Self { site, cookies: BTreeMap::new() }
    }

    fn send(&mut self, method: Method, url: &str, body: &str) -> Reply {
        let url = if url.starts_with('/') { format!("{}{url}", self.site.server.origin) } else { url.to_owned() };
        let cookies = Vec::from_iter(self.cookies.iter().map(|(name, value)| format!("{name}={value}"))).join("; ");
        let request =
            self.site.http.request(method, url).header("cookie", cookies).header("sec-fetch-site", "same-origin");
        let reply = self.site.send(request.body(body.to_owned()));
        for cookie in reply.headers.get_all("set-cookie") {
            let (name, value) = cookie.to_str().unwrap().split(';').next().unwrap().split_once('=').unwrap();
            self.cookies.insert(name.to_owned(), value.to_owned());
        }
        reply
    }

    fn get(&mut self, url: &str) -> Reply {
        self.send(Method::GET, url, "")
    }

    /// Goes to the provider, and gives the path that it sends the browser back to.
    fn visit_provider(&mut self, who: &str) -> String {
        let first = format!("{}&login_hint={who}", self.get("/sign-in/company?back=/breaks").header("location"));
        assert!(first.contains("code_challenge_method=S256"), "{first}");
        let mut url: reqwest::Url = first.parse().unwrap();
        while url.port().is_some() {
            let reply = self.get(url.as_str());
            assert!(!reply.header("location").is_empty(), "{url}: {reply:?}");
            url = url.join(reply.header("location")).unwrap();
        }
        url.as_str().strip_prefix(PAGES).unwrap().to_owned()
    }

    fn sign_in(&mut self, who: &str) -> Reply {
        let back = self.visit_provider(who);
        self.get(&back)
    }

    fn act(&mut self, client: &str, form: &str) -> Reply {
        self.send(Method::POST, &format!("/act?client={client}"), &format!("{form}&reason=why&confirm=true"))
    }
}

fn ledger() -> Ledger {
    let mut theirs = payment("p2", "10.00", "2026-03-02T12:00:00Z");
    theirs["clientId"] = OTHER.into();
    Ledger::with(&[payment("p1", "10.00", "2026-03-02T12:00:00Z"), theirs])
}

fn serve<'l>(ledger: &'l Ledger, provider: &Provider) -> Site<'l> {
    let flags = format!(
        "--client {CLIENT},{OTHER} --oidc-issuer {} --oidc-client-id tieout --oidc-client-secret s3cret/+ \
         --oidc-redirect-url {PAGES}/sign-in/callback",
        provider.issuer
    );
    Site::start(ledger, &flags)
}

const ADJUST: &str = "action=adjust&debit=expenses:fx&credit=suspense:x&amount=1&currency=USD";

#[test]
fn groups_and_addresses_give_roles_and_one_person_with_a_token_is_still_one() {
    let Some(provider) = Provider::start("0") else { return };
    let ledger = ledger();
    ledger.set_policy_of(CLIENT, "require_approval = true\nverified_approvers = true");
    ledger.ok(&format!("access grant --group finance --role operator --client {CLIENT}"));
    ledger.ok("access grant --email BOB@example.com --role viewer");
    ledger.ok("access grant --email cy@example.com --role viewer");
    ledger.refuses("token create script --role operator", "--owner");
    let token = ledger.token("laptop --role operator --owner ann@example.com");
    let site = serve(&ledger, &provider);
    let [mut ann, mut bob, mut cy, mut dee, mut eve] = [(); 5].map(|()| Browser::new(&site));

    assert!(ann.get("/").text.contains("Sign in with your company"));
    assert_eq!(ann.sign_in("ann").header("location"), "/breaks");
    assert_eq!(
        [bob.sign_in("bob"), cy.sign_in("cy"), dee.sign_in("dee"), eve.sign_in("eve")].map(|it| it.status),
        [303, 303, 403, 401]
    );
    let theirs = format!("/?client={OTHER}");
    assert_eq!(
        [ann.get(&theirs), bob.get(&theirs), dee.get("/"), eve.get("/")].map(|it| it.status),
        [403, 200, 401, 401]
    );
    assert_eq!(
        [bob.act(OTHER, ADJUST), cy.act(CLIENT, ADJUST), ann.act(CLIENT, ADJUST)].map(|it| it.status),
        [403, 403, 303]
    );

    let position: i64 = ledger.pick("list actions --status waiting", "position")[0].parse().unwrap();
    let approval = json!({"action": "approve", "position": position, "reason": "mine"});
    let own = site.post(&token, &format!("/api/v1/actions?client={CLIENT}"), approval);
    assert!(own.status == 400 && own.text.contains("a second person"), "{own:?}");
    ledger
        .refuses(&format!("approve {position} --reason x --author zed --client {CLIENT}"), "only from verified people");
    assert_eq!(bob.act(CLIENT, &format!("action=approve&position={position}")).status, 303);
    assert_eq!(
        ledger.pick("list actions", "action state author verified"),
        ["policy done ann false", "adjust done ann@example.com true", "approve done bob@example.com true"]
    );

    let review = ledger.rows("list access");
    assert!(review.iter().all(|row| row["last_used_at"].is_string() && row["granted_by"] == "ann"), "{review:?}");
    let members = review.iter().filter(|row| row["kind"] == "member").cloned();
    assert_eq!(
        crate::harness::pick(&Vec::from_iter(members), "person role"),
        ["ann@example.com operator", "bob@example.com operator"]
    );
    ledger.ok("access revoke --group finance --author cfo");
    assert_eq!([ann.get("/").status, bob.get("/").status, bob.act(CLIENT, ADJUST).status], [401, 200, 403]);
    assert_eq!(ledger.pick("list access", "name state revoked_by").pop().unwrap(), "finance revoked cfo");
    ledger.ok("verify");
}

#[test]
fn a_spoilt_token_or_a_replayed_code_lets_nobody_in_and_a_new_key_or_an_outage_locks_nobody_out() {
    let Some(provider) = Provider::start("0") else { return };
    let ledger = ledger();
    ledger.ok("access grant --group finance --role viewer");
    let token = ledger.token("auditor --role viewer");
    let site = serve(&ledger, &provider);
    assert_eq!(Browser::new(&site).sign_in("untouched").status, 303);
    for (who, cause) in
        [("wrong-audience", "audience"), ("wrong-nonce", "nonce"), ("expired", "xpired"), ("forged", "ignature")]
    {
        let mut browser = Browser::new(&site);
        let reply = browser.sign_in(who);
        assert!(
            reply.status == 401 && reply.text.contains(cause) && browser.get("/").status == 401,
            "{who}: {reply:?}"
        );
    }

    let mut ann = Browser::new(&site);
    let back = ann.visit_provider("ann");
    let mut copy = ann.clone();
    let mut stranger = Browser::new(&site);
    stranger.visit_provider("dee");
    assert_eq!([stranger.get(&back).status, ann.get(&back).status, copy.get(&back).status], [401, 303, 401]);
    assert_eq!([stranger.get("/").status, ann.get("/").status, copy.get("/").status], [401, 200, 401]);

    let port = provider.issuer.rsplit(':').next().unwrap().to_owned();
    drop(provider);
    let down = Browser::new(&site).get("/sign-in/company");
    assert!(down.status == 502 && down.text.contains("Tokens still work"), "{down:?}");
    assert_eq!([ann.get("/").status, site.get(&token, "/").status], [200, 200]);
    let _with_a_new_key = Provider::start(&port);
    assert_eq!(Browser::new(&site).sign_in("bob").status, 303);
}

#[test]
fn an_importer_only_brings_files_in_and_an_expired_token_does_nothing() {
    let ledger = ledger();
    let [importer, brief] =
        ["feed --role importer", "brief --role viewer --expires 2199-01-01"].map(|flags| ledger.token(flags));
    ledger.refuses("token create late --role viewer --expires 2020-01-01", "already passed");
    let site = Site::start(&ledger, &format!("--client {CLIENT}"));
    let orders = "id,kind,amount,currency,date\nA1,payment,10.00,USD,2026-03-02\n";
    assert_eq!(site.post(&importer, "/api/v1/records", orders).status, 200);
    assert_eq!(ledger.pick(&format!("list batches --client {CLIENT}"), "author").pop().unwrap(), "feed");
    assert_eq!(site.post(&importer, "/api/v1/records?save_layout=mine", orders).status, 400);
    for path in ["actions", "retractions", "erasures", "closes", "gl-tie-out"] {
        assert_eq!(site.post(&importer, &format!("/api/v1/{path}"), "{}").status, 403, "{path}");
    }
    assert_eq!(["/", "/api/v1/balances", "/metrics"].map(|path| site.get(&importer, path).status), [403; 3]);
    assert_eq!(site.sign_in(&importer).status, 401);

    let cookie = site.cookie(&brief);
    let statuses = || {
        [site.get(&brief, "/"), site.send(site.request(Method::GET, "/").header("cookie", &cookie))].map(|it| it.status)
    };
    assert_eq!(statuses(), [200; 2]);
    ledger.sql("UPDATE tokens SET expires_at = now() WHERE name = 'brief'").unwrap();
    assert_eq!(statuses(), [401; 2]);
    assert_eq!(ledger.pick("list access", "name state"), ["feed active", "brief expired"]);
}
