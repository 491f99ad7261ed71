//! The operator's commands, run as a shell runs them.

use std::sync::{Arc, Mutex};

use axum::http::{HeaderMap, Method, StatusCode, Uri};
use axum::{Json, Router};
use countersign_tests::*;
use serde_json::{Value, json};

const ID: &str = "7b1f0c1e-52d4-4f0a-9c57-0d6a1f3e8b22";

pub struct Ran {
    pub exit: i32,
    /// Standard output, then standard error.
    pub said: String,
}

impl Ran {
    #[track_caller]
    pub fn says(&self, exit: i32, part: &str) {
        assert!(self.exit == exit && self.said.contains(part), "exit {}: {}", self.exit, self.said);
    }

    #[track_caller]
    pub fn json(&self, exit: i32) -> Value {
        assert_eq!(self.exit, exit, "{}", self.said);
        serde_json::from_str(&self.said).unwrap()
    }
}

/// `line` is split at spaces.
pub async fn countersign(line: &str, variables: &[(&str, &str)]) -> Ran {
    let mut command = command(&binary("countersign"));
    let output = command.args(line.split(' ')).envs(variables.iter().copied()).output().await.unwrap();
    Ran {
        exit: output.status.code().unwrap(),
        said: String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
    }
}

pub fn aws_at(url: &str) -> Vec<(&str, &str)> {
    vec![
        ("AWS_ENDPOINT_URL", url),
        ("AWS_REGION", "us-east-1"),
        ("AWS_ACCESS_KEY_ID", "dummy"),
        ("AWS_SECRET_ACCESS_KEY", "dummy"),
    ]
}

/// Accepts each connection and drops it.
pub async fn hanging_up() -> (String, tokio::task::JoinSet<()>) {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (url, mut task) = (format!("http://{}", listener.local_addr().unwrap()), tokio::task::JoinSet::new());
    task.spawn(async move { while listener.accept().await.is_ok() {} });
    (url, task)
}

#[tokio::test]
async fn init_writes_the_repository_s_settings_file_and_never_overwrites() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("config/countersign.toml").display().to_string();
    countersign(&format!("init {file}"), &[]).await.says(0, "Wrote");
    assert_eq!(
        std::fs::read_to_string(&file).unwrap(),
        include_str!("../../config/countersign.toml"),
        "copy it to cli/assets"
    );
    countersign("config check", &[("OTP_CONFIG", &file)]).await.says(2, "allowed_countries");
    std::fs::write(&file, "mine").unwrap();
    countersign(&format!("init {file}"), &[]).await.says(1, "already exists");
    assert_eq!(std::fs::read_to_string(&file).unwrap(), "mine");
}

#[tokio::test]
async fn config_check_refuses_what_start_up_would_and_needs_no_secret() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let check = async |settings: &str| {
        std::fs::write(&file, settings).unwrap();
        countersign(&format!("config check {}", file.path().display()), &[]).await
    };
    check("").await.says(2, "allowed_countries");
    for (settings, exit, part) in [
        ("colour = 1", 2, "colour"),
        ("channels.sms = [\"log\"]", 2, "production"),
        ("channels.sms = [\"twilio\"]", 2, "providers.twilio.account_sid"),
        ("templates.fr.errors.nonsense = \"x\"", 2, "templates.fr.errors.nonsense"),
        ("templates.fr.messages.sms = \"no code\"", 2, "templates.fr.messages.sms"),
        (
            "telegram.enabled = false\ntemplates.fr.telegram.command_start = \"{{\"",
            2,
            "telegram.command_start",
        ),
        (
            "channels.sms = [\"http\"]\nproviders.http.url = \"http://127.0.0.1/\"\nturnstile.enabled = true",
            0,
            "GB",
        ),
    ] {
        check(&format!("allowed_countries = [\"gb\"]\n{settings}")).await.says(exit, part);
    }
}

#[tokio::test]
async fn request_and_verify_go_by_id_or_by_target() {
    let app = TestApp::start().await;
    let url = [("OTP_URL", app.url.as_str())];
    let sent = countersign(&format!("request {PHONE} --bind pay --json"), &url).await.json(0);
    countersign(&format!("request {PHONE} --bind pay"), &url).await.says(1, "retryAfter 30");
    let (id, code) = (text(&sent["challengeId"]), app.code(PHONE).await);
    let refusal = countersign(&format!("--json verify {id} {code}"), &url).await.json(1);
    assert_eq!(refusal["error"]["attemptsRemaining"], 4);
    countersign(&format!("verify {id} {code} --bind pay"), &url).await.says(0, "proof");

    countersign(&format!("request {EMAIL} --url {}/", app.url), &[]).await.says(0, "challengeId");
    countersign(&format!("verify {EMAIL} {}", app.code(EMAIL).await), &url).await.says(0, EMAIL);
}

#[tokio::test]
async fn the_backend_s_key_gets_a_request_past_turnstile() {
    let carriers = Carriers::start().await;
    let app = carriers.setup("turnstile = { enabled = true, base_url = \"CARRIERS\" }").start().await;
    let line = format!("request {PHONE} --url {}", app.url);
    countersign(&line, &[]).await.says(1, "OTP_DESTINATION_BLOCKED");
    countersign(&line, &[("OTP_API_KEY", &app.variables["OTP_API_KEY"])]).await.says(0, "challengeId");
}

#[tokio::test]
async fn no_address_is_a_usage_error_and_no_countersign_there_is_unreachable() {
    let ((silent, _task), other) =
        (hanging_up().await, Server::start(Router::new().fallback(async || "hello")).await);
    let line = format!("request {PHONE}");
    countersign(&line, &[]).await.says(2, "OTP_URL");
    countersign(&line, &[("OTP_URL", "nonsense")]).await.says(2, "https://");
    countersign(&line, &[("OTP_URL", &silent)]).await.says(3, "no answer");
    countersign(&line, &[("OTP_URL", &other.url)]).await.says(3, "not as Countersign does");
}

/// Stands in for the admin routes: answers `reply` to the right key, and notes each call.
async fn admin(reply: Value) -> (Server, Arc<Mutex<Vec<String>>>) {
    let calls = Arc::<Mutex<Vec<String>>>::default();
    let noted = calls.clone();
    let answer = async move |method: Method, uri: Uri, headers: HeaderMap, body: String| {
        noted.lock().unwrap().push(format!("{method} {uri} {body}"));
        match headers["authorization"] == "Bearer right" {
            true => (StatusCode::OK, Json(reply)),
            false => (
                StatusCode::UNAUTHORIZED,
                Json(json!({"error": {"code": "AUTH_INVALID_TOKEN", "message": "No."}})),
            ),
        }
    };
    (Server::start(Router::new().fallback(answer)).await, calls)
}

#[tokio::test]
async fn each_support_command_calls_its_route_with_the_admin_key() {
    let (server, calls) = admin(json!({"challenges": [{"challengeId": ID}], "cursor": "next", "user": {"id": "u1"}, "disabled": true})).await;
    let support = async |line: &str, key| {
        countersign(&format!("support {line} --url {}", server.url), &[("OTP_ADMIN_KEY", key)]).await
    };
    for (line, call, part) in [
        ("search", "POST /admin/challenges/search {}", "--cursor next"),
        (
            "search --status sent --cursor -c",
            r#"POST /admin/challenges/search {"cursor":"-c","status":"sent"}"#,
            ID,
        ),
        ("search a@b.c", r#"POST /admin/challenges/search {"target":"a@b.c"}"#, ID),
        ("show ID", "GET /admin/challenges/ID ", "event"),
        ("cancel ID", "POST /admin/challenges/ID/cancel {}", "Cancelled"),
        ("unlock a@b.c", r#"POST /admin/targets/unlock {"target":"a@b.c"}"#, "Unlocked"),
        ("erase a@b.c --yes", r#"POST /admin/targets/erase {"target":"a@b.c"}"#, "Erased"),
        ("user a@b.c", r#"POST /admin/users/search {"target":"a@b.c"}"#, "disabled  true"),
        (
            "user a@b.c --cursor 1.a",
            r#"POST /admin/users/search {"cursor":"1.a","target":"a@b.c"}"#,
            "--cursor next",
        ),
        ("show ID --cursor 1.a", "GET /admin/challenges/ID?cursor=1.a ", "--cursor next"),
        ("disable u/1", "POST /admin/users/u%2F1/disable {}", "Disabled"),
        ("enable u1", "POST /admin/users/u1/enable {}", "Enabled"),
        ("reset-two-factor u1", "POST /admin/users/u1/reset-two-factor {}", "second factor"),
    ] {
        support(&line.replace("ID", ID), "right").await.says(0, part);
        assert_eq!(std::mem::take(&mut *calls.lock().unwrap()), [call.replace("ID", ID)]);
    }
    support("erase a@b.c", "right").await.says(2, "--yes");
    support("search", "").await.says(2, "OTP_ADMIN_KEY");
    assert!(calls.lock().unwrap().is_empty());
    support("search", "wrong").await.says(1, "AUTH_INVALID_TOKEN");
}

#[tokio::test]
async fn a_story_is_told_in_order_and_a_caller_s_text_cannot_steer_the_terminal() {
    let challenge = json!({
        "requests": [{"at": "1", "result": "sent"}, {"at": "4", "result": "cooldown"}],
        "dispatches": [{"at": "2", "status": "delivered", "provider": "sns"}],
        "attempts": [{"at": "3", "result": "wrong", "userAgent": "a\u{1b}[2J\r\n\u{9b}\u{202e}b"}],
    });
    let (server, _) = admin(challenge.clone()).await;
    let variables = [("OTP_URL", server.url.as_str()), ("OTP_ADMIN_KEY", "right")];
    let story = "1   request   sent\n2   dispatch  delivered  sns\n3   attempt   wrong      a[2Jb\n4   request   cooldown\n";
    countersign(&format!("support show {ID}"), &variables).await.says(0, story);
    let as_json = countersign(&format!("support show {ID} --json"), &variables).await;
    assert!(as_json.json(0) == challenge && as_json.said.is_ascii());
}

#[tokio::test]
async fn prune_drops_what_has_expired_by_the_server_s_clock_and_nothing_else() {
    let data = tempfile::tempdir().unwrap();
    let line = format!("prune --json --data {}", data.path().display());
    countersign(&line, &[]).await.says(2, "has no table");
    let app = Setup::new("").data(data.path()).start().await;
    app.send(EMAIL, "signup").await;
    assert_eq!(countersign(&line, &[]).await.json(0)["dropped"], 0);
    app.advance(1000 * 86_400).await;
    let live = app.send(PHONE, "signup").await;
    let before = app.items("").await.len();
    let dropped = countersign(&line, &[]).await.json(0)["dropped"].clone();
    let left = app.items("").await;
    assert_eq!(dropped, before - left.len());
    assert!(!json!(left).to_string().contains(EMAIL));
    app.guess(&live.id, &live.code).await.ok();
}

#[tokio::test]
async fn rotation_goes_step_by_step_keeps_other_keys_and_prints_none() {
    let mut moto = Peer::start(python("moto_account.py").arg("healthy"));
    let url = moto.said().await;
    let variables = aws_at(text(&url));
    let stored = async || {
        let read = Call(client().post(text(&url)).body(r#"{"SecretId": "root"}"#))
            .header("x-amz-target", "secretsmanager.GetSecretValue")
            .header("content-type", "application/x-amz-json-1.1")
            .header("authorization", "AWS4-HMAC-SHA256 Credential=dummy/20260101/us-east-1/secretsmanager/aws4_request, SignedHeaders=host, Signature=0");
        serde_json::from_str::<Value>(text(&read.await.ok()["SecretString"])).unwrap()
    };
    let step = async |name: &str, exit| {
        let before = stored().await;
        let ran = countersign(&format!("rotate-secret {name} --secret-id providers,root"), &variables).await;
        let after = stored().await;
        assert_eq!((ran.exit, before == after), (exit, exit != 0), "{name}: {}", ran.said);
        assert_eq!(after["OTP_API_KEY"], before["OTP_API_KEY"]);
        let keys = [&before, &after]
            .map(|keys| ["OTP_SECRET", "OTP_SECRET_PREVIOUS"].map(|name| keys[name].clone()));
        assert!(keys.as_flattened().iter().filter_map(Value::as_str).all(|key| !ran.said.contains(key)));
        keys[1].clone()
    };
    let [old, _] = step("promote", 1).await;
    let [current, new] = step("stage", 0).await;
    assert!(current == old && new != old && text(&new).len() >= 32);
    step("stage", 1).await;
    step("finish", 1).await;
    assert_eq!(step("promote", 0).await, [new.clone(), old]);
    step("promote", 1).await;
    assert_eq!(step("finish", 0).await, [new.clone(), Value::Null]);
    let rsa = async || {
        let keys = stored().await;
        ["OTP_RSA_KEY", "OTP_RSA_KEY_PREVIOUS"].map(|name| keys[name].clone())
    };
    assert_eq!(rsa().await, [Value::Null, Value::Null]);
    step("add-rsa", 0).await;
    step("add-rsa", 1).await;
    let [first_rsa, _] = rsa().await;
    assert!(rules::rsa_key::RsaKey::new(text(&first_rsa)).public().is_some());
    let [_, staged] = step("stage", 0).await;
    let [_, staged_rsa] = rsa().await;
    step("promote", 0).await;
    assert_eq!(rsa().await, [staged_rsa.clone(), first_rsa]);
    let [fresh, second] = step("replace", 0).await;
    assert!(matches!(rsa().await, [key @ Value::String(_), Value::Null] if key != staged_rsa));
    assert!(fresh != new && fresh != staged && second.is_null());
    countersign("rotate-secret replace --secret-id providers", &variables)
        .await
        .says(1, "holds no OTP_SECRET");
}
