//! `countersign doctor`, against Moto, the dev server and stand-ins for the providers.

use axum::http::{HeaderMap, StatusCode};
use axum::routing::{get, post};
use axum::{Json, Router};
use base64::prelude::*;
use countersign_tests::*;
use serde_json::{Value, json};

use crate::commands::{Ran, aws_at, countersign, hanging_up};

async fn doctor(settings: &str, flags: &str, variables: &[(&str, &str)]) -> Ran {
    doctor_in("GB", settings, flags, variables).await
}

async fn doctor_in(country: &str, settings: &str, flags: &str, variables: &[(&str, &str)]) -> Ran {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, format!("allowed_countries = [\"{country}\"]\n{settings}")).unwrap();
    countersign(format!("doctor --json --config {} {flags}", file.path().display()).trim(), variables).await
}

/// The checks that ended in `status`. Asserts that all but `ok` come with a fix.
#[track_caller]
fn checks(report: &Value, status: &str) -> String {
    let findings =
        report["findings"].as_array().unwrap().iter().filter(|finding| finding["status"] == status);
    assert!(findings.clone().all(|finding| finding["fix"].is_string() == (status != "ok")), "{report}");
    findings.map(|finding| text(&finding["check"])).collect::<Vec<_>>().join(" ")
}

/// The dev server's variables, with `changes` over them. They go round the test's proxy.
fn joining<'a>(app: &'a TestApp, changes: &[(&'a str, &'a str)]) -> Vec<(&'a str, &'a str)> {
    app.variables
        .iter()
        .map(|(name, value)| (name.as_str(), value.as_str()))
        .filter(|(name, _)| !name.starts_with("AWS_ENDPOINT_URL_"))
        .chain(changes.iter().copied())
        .collect()
}

#[tokio::test]
async fn a_healthy_account_passes_and_a_wrong_name_is_found() {
    let mut moto = Peer::start(python("moto_account.py").arg("healthy"));
    let url = moto.said().await;
    let mut variables = aws_at(text(&url));
    let flags = "--table codes --secret-ids root,providers --email-from Acme<codes@mail.countersign.example>";
    let report = doctor("", flags, &variables).await.json(0);
    assert_eq!(
        checks(&report, "ok"),
        "table table.indexes table.stream table.ttl secrets secrets secrets.root countries ses.sandbox ses.identity \
         ses.dkim sns.sandbox sns.spend-limit start-up"
    );

    let ran =
        doctor("", "--table other --secret-ids lost,bare --email-from a@other.example", &variables).await;
    assert_eq!(checks(&ran.json(1), "problem"), "table secrets secrets ses.identity");
    assert!(!ran.said.contains("a-bare-key"));

    // The shell has this secret, and the deployment does not.
    variables.push(("OTP_WEBHOOK_SECRET", "whsec_MDEyMzQ1Njc4OTAxMjM0NTY3ODkwMTIzNDU2Nzg5"));
    doctor(&format!("webhook.url = {url}"), flags, &variables)
        .await
        .says(1, "OTP_WEBHOOK_SECRET: is not set");
    doctor(&format!("webhook.url = {url}"), flags, &variables).await.says(1, "make restart STAGE=");
}

#[tokio::test]
async fn sms_to_the_united_states_needs_an_active_number_there() {
    let mut healthy = Peer::start(python("moto_account.py").arg("healthy"));
    let mut broken = Peer::start(python("moto_account.py").arg("broken"));
    let (with_number, without) = (healthy.said().await, broken.said().await);
    let chosen = |number| format!("providers.sns.origination_number = \"{number}\"");
    for (account, country, settings, expected) in [
        (&with_number, "US", "", Some("ok")),
        (&with_number, "US", &chosen("+18005550100"), Some("ok")),
        (&with_number, "US", &chosen("+18005550101"), Some("problem")),
        (&with_number, "US", &chosen("+447400123456"), Some("problem")),
        (&without, "US", &chosen("+18005550199"), Some("warning")),
        (&without, "US", "", Some("problem")),
        (&without, "us", "providers.sns.sender_id = \"Acme\"", Some("problem")),
        (&without, "US", "channels = { sms = [], countries.US.sms = [\"sns\"] }", Some("problem")),
        (&without, "US", "channels.countries.US.sms = [\"http\"]", None),
        (&without, "GB", "", None),
    ] {
        let ran =
            doctor_in(country, settings, "--table codes --secret-ids root", &aws_at(text(account))).await;
        let report = ran.json(if account == &with_number && expected == Some("ok") { 0 } else { 1 });
        let status = ["ok", "warning", "problem", "unreachable"]
            .into_iter()
            .find(|status| checks(&report, status).contains("sns.origination"));
        assert!(status == expected && !ran.said.contains("AWS refused"), "{country} {settings}: {report}");
    }
}

/// End User Messaging for an account that is still in the sandbox. Its numbers come in two pages.
async fn new_messaging_account(headers: HeaderMap, body: String) -> Json<Value> {
    let number = |digits, status, capabilities: &[&str]| json!({"PhoneNumber": digits, "Status": status, "NumberCapabilities": capabilities});
    let limit = |name, dollars| json!({"Name": name, "EnforcedLimit": dollars, "MaxLimit": dollars, "Overridden": false});
    Json(match headers["x-amz-target"].to_str().unwrap().strip_prefix("PinpointSMSVoiceV2.").unwrap() {
        "DescribeAccountAttributes" => {
            json!({"AccountAttributes": [{"Name": "ACCOUNT_TIER", "Value": "SANDBOX"}]})
        }
        "DescribeSpendLimits" => json!({"SpendLimits": [
            limit("TEXT_MESSAGE_MONTHLY_SPEND_LIMIT", 500),
            limit("VOICE_MESSAGE_MONTHLY_SPEND_LIMIT", 1),
        ]}),
        "DescribePhoneNumbers" if body.contains("second") => {
            json!({"PhoneNumbers": [number("+18005550100", "ACTIVE", &["SMS", "VOICE"])]})
        }
        "DescribePhoneNumbers" => json!({"NextToken": "second", "PhoneNumbers": [
            number("+18005550101", "PENDING", &["SMS", "VOICE"]),
            number("+18005550102", "ACTIVE", &["SMS"]),
        ]}),
        other => panic!("doctor called {other}"),
    })
}

#[tokio::test]
async fn end_user_messaging_needs_production_access_money_and_an_active_number() {
    let mut moto = Peer::start(python("moto_account.py").arg("healthy"));
    let (url, messaging) =
        (moto.said().await, Server::start(Router::new().route("/", post(new_messaging_account))).await);
    let variables =
        [aws_at(text(&url)), vec![("AWS_ENDPOINT_URL_PINPOINT_SMS_VOICE_V2", &messaging.url)]].concat();
    // The last column is for texts, and then for calls.
    for (from, numbers) in [
        ("+18005550100", vec!["ok", "ok"]),
        ("+18005550101", vec!["problem", "problem"]),
        ("+18005550102", vec!["ok", "problem"]),
        ("+18005550199", vec!["problem", "problem"]),
        ("pool-1", vec![]),
    ] {
        let settings = format!(
            r#"channels = {{ sms = ["aws_sms"], voice = ["aws_sms"], email = [] }}
            providers.aws_sms.origination_identity = "{from}""#
        );
        let report = doctor(&settings, "--table codes --secret-ids root", &variables).await.json(1);
        let statuses = |check: &str| {
            let findings = report["findings"].as_array().unwrap().iter().filter(|it| it["check"] == check);
            findings.map(|finding| text(&finding["status"])).collect::<Vec<_>>()
        };
        assert_eq!(statuses("aws_sms.number"), numbers, "{from}: {report}");
        assert_eq!(
            (statuses("aws_sms.sandbox"), statuses("aws_sms.spend")),
            (vec!["problem"], vec!["ok", "warning"])
        );
    }
}

#[tokio::test]
async fn a_region_without_ses_is_told_from_a_network_fault() {
    let mut moto = Peer::start(python("moto_account.py").arg("healthy"));
    let url = moto.said().await;
    // Bound, so that no other test takes the port, but not listening.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let absent = format!("http://{}", socket.local_addr().unwrap());
    let (faulty, _task) = hanging_up().await;
    let ses_at = |ses| [aws_at(text(&url)), vec![("AWS_ENDPOINT_URL_SESV2", ses)]].concat();
    let no_sender = "--table codes --secret-ids root";
    let flags = &format!("{no_sender} --email-from codes@countersign.example");

    let ran = doctor("", flags, &ses_at(&absent)).await;
    assert_eq!(checks(&ran.json(1), "problem"), "ses.region");
    ran.says(1, "no EmailFrom");
    let report = doctor("", flags, &ses_at(&faulty)).await.json(3);
    assert_eq!(checks(&report, "unreachable"), "ses.sandbox ses.identity");
    let offline = doctor("", flags, &aws_at(&absent)).await.json(3);
    assert!(checks(&offline, "unreachable").contains("ses.sandbox"), "{offline}");

    assert_eq!(checks(&doctor("", no_sender, &ses_at(&absent)).await.json(0), "warning"), "ses.identity");
    let no_mail = doctor("channels.email = []", no_sender, &ses_at(&absent)).await;
    assert_eq!(checks(&no_mail.json(0), "warning"), "");
}

#[tokio::test]
async fn each_function_s_binary_must_suit_its_architecture() {
    let mut moto = Peer::start(python("moto_account.py").args(["healthy", "stacks"]));
    let url = moto.said().await;
    let mut variables = aws_at(text(&url));
    let report = doctor("", "--stack right", &variables).await.json(0);
    assert_eq!(checks(&report, "ok").matches("architecture").count(), 7, "{report}");
    assert!(["concurrency", "secrets.totp"].iter().all(|it| checks(&report, "ok").contains(it)), "{report}");

    // The stack has no sender, whatever the shell says.
    variables.push(("OTP_EMAIL_FROM", "codes@countersign.example"));
    let ran = doctor("", "--stack wrong", &variables).await;
    assert_eq!(checks(&ran.json(1), "problem"), ["architecture"; 4].join(" "));
    assert_eq!(checks(&ran.json(1), "warning"), "ses.identity");
    for part in [
        "wrong-otp-request is built for x86_64, and runs on it",
        "wrong-otp-verify runs on x86_64 but is built for arm64",
        "wrong-twilio-compat runs on arm64 but is built for x86_64",
        "wrong-otp-worker has no Linux binary",
        "wrong-hooks could not be downloaded",
        "no function wrong-admin",
        "ARCHITECTURE=x86_64",
    ] {
        ran.says(1, part);
    }
}

#[tokio::test]
async fn a_stack_s_name_is_the_whole_command() {
    let mut moto = Peer::start(python("moto_account.py").args(["healthy", "stacks"]));
    let url = moto.said().await;
    let with = |name, value| [aws_at(text(&url)), vec![(name, value)]].concat();
    let folder = tempfile::tempdir().unwrap();
    let in_folder = async || {
        let mut command = command(&binary("countersign"));
        command.args(["doctor", "--stack", "right"]).envs(with("OTP_TABLE", "stale")).current_dir(&folder);
        let output = command.output().await.unwrap();
        let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        Ran { exit: output.status.code().unwrap(), said }
    };
    in_folder().await.says(2, "--config");
    std::fs::create_dir(folder.path().join("config")).unwrap();
    for (file, country, taken) in
        [("countersign", "GB", "GB"), ("production", "FR", "GB"), ("staging", "DE", "DE")]
    {
        let path = folder.path().join(format!("config/{file}.toml"));
        std::fs::write(path, format!("allowed_countries = [\"{country}\"]")).unwrap();
        in_folder().await.says(0, &format!("Phones in {taken} may"));
    }
    in_folder().await.says(0, "codes@countersign.example is verified");
    doctor("", "--table other", &with("OTP_STACK", "right")).await.says(1, "no table other");
    doctor("", "--stack right", &with("AWS_SESSION_TOKEN", "dummy")).await.says(0, "right-otp-request");

    doctor("", "--stack lost", &aws_at(text(&url))).await.says(1, "no function lost-otp-request");
    doctor("", "--stack a/b", &aws_at(text(&url))).await.says(2, "a stack's name");
    let mistyped = doctor("", "--stack right", &with("AWS_SECRET_ACCESS_KEY", "mistyped")).await;
    mistyped.says(1, "AWS refused lambda:GetFunction: InvalidSignatureException");
    let (silent, _task) = hanging_up().await;
    let report = doctor("", "--stack right", &with("AWS_ENDPOINT_URL_LAMBDA", &silent)).await.json(3);
    assert_eq!(checks(&report, "unreachable"), "stack");
}

#[tokio::test]
async fn a_broken_account_has_every_fault_named_with_its_fix() {
    let mut moto = Peer::start(python("moto_account.py").args(["broken", "stacks"]));
    let url = moto.said().await;
    // The shell has the key, and the stack has lost it.
    let key = "k".repeat(64);
    let ran = doctor("", "--stack right", &[aws_at(text(&url)), vec![("OTP_TOTP_KEY", &key)]].concat()).await;
    ran.says(1, "The auth function will not start: OTP_TOTP_KEY");
    ran.says(1, "only 10 calls at once");
    let flags = "--table codes --secret-ids root --email-from codes@countersign.example";
    let ran = doctor("", flags, &aws_at(text(&url))).await;
    assert_eq!(
        checks(&ran.json(1), "problem"),
        "table.indexes table.stream table.ttl secrets.root ses.sandbox sns.sandbox sns.spend-limit"
    );
    assert_eq!(checks(&ran.json(1), "warning"), "ses.dkim");
    assert!(!ran.said.contains("AWS refused") && !ran.said.contains("first-root-key"), "{}", ran.said);
}

#[tokio::test]
async fn silence_from_aws_and_a_lack_of_credentials_have_their_own_exit_codes() {
    let (url, _task) = hanging_up().await;
    let report = doctor("", "--table codes --secret-ids root", &aws_at(&url)).await.json(3);
    assert_eq!(checks(&report, "unreachable"), "table secrets sns.sandbox sns.spend-limit");
    doctor("", "--table codes", &aws_at(&url)[..2]).await.says(2, "export-credentials");
}

#[tokio::test]
async fn the_dev_server_is_healthy_and_is_sent_no_message() {
    let mut server = Peer::start(command(&binary("countersign")).args(["dev", "--port", "0", "--json"]));
    let addresses = server.said().await;
    let (url, table) = (text(&addresses["url"]), text(&addresses["tableUrl"]));
    assert!(client().get(table).send().await.unwrap().headers().contains_key("x-dynoxide-version"));
    countersign(&format!("doctor --dev {url}"), &[]).await.says(0, "Problems: 0. Warnings: 0. No reply: 0.");
    assert_eq!(Call(client().get(format!("{url}/dev/messages"))).await.ok(), json!([]));
}

#[tokio::test]
async fn each_provider_s_credentials_are_tried_by_a_read() {
    let guarded = |authorization: String, reply: Value| {
        get(async move |headers: HeaderMap| match headers["authorization"] == authorization {
            true => (StatusCode::OK, Json(reply)),
            false => (StatusCode::UNAUTHORIZED, Json(json!({}))),
        })
    };
    let twilio = |sid| format!("Basic {}", BASE64_STANDARD.encode(format!("{sid}:right")));
    let routes = Router::new()
        .route(
            "/2010-04-01/Accounts/AC1.json",
            guarded(twilio("AC1"), json!({"status": "active", "type": "Full"})),
        )
        .route(
            "/2010-04-01/Accounts/AC2.json",
            guarded(twilio("AC2"), json!({"status": "active", "type": "Trial"})),
        )
        .route("/v2/Services/VA1", guarded(twilio("AC1"), json!({"custom_code_enabled": true})))
        .route("/v2/Services/VA2", guarded(twilio("AC2"), json!({"custom_code_enabled": false})))
        .route("/106", guarded("Bearer right".to_owned(), json!({"id": "106"})));
    let (app, server, folder) =
        (TestApp::start().await, Server::start(routes).await, tempfile::tempdir().unwrap());
    let authority = folder.path().join("authority.pem").display().to_string();
    let mut smtp = Peer::start(python("smtp_server.py").args(["starttls", "127.0.0.1", &authority]));
    let port = smtp.said().await;
    let run = async |url: &str, account: u8, token: &str, password: &str| {
        let settings = format!(
            r#"channels = {{ sms = ["twilio", "twilio_verify", "http"], whatsapp = ["meta"], email = ["smtp"] }}
            [providers]
            twilio = {{ account_sid = "AC{account}", from = "+12015550123", base_url = "{url}" }}
            twilio_verify = {{ service_sid = "VA{account}", base_url = "{url}" }}
            meta = {{ phone_number_id = "106", template = "code", base_url = "{url}" }}
            smtp = {{ host = "127.0.0.1", port = {port}, username = "mailer" }}
            http = {{ base_url = "{url}" }}"#
        );
        let secrets = [
            ("TWILIO_AUTH_TOKEN", token),
            ("WHATSAPP_TOKEN", token),
            ("SMTP_PASSWORD", password),
            ("SSL_CERT_FILE", &authority),
        ];
        doctor(&settings, "", &joining(&app, &secrets)).await
    };
    let healthy = run(&server.url, 1, "right", "smtp-secret").await.json(0);
    assert!(checks(&healthy, "ok").contains("twilio twilio_verify meta smtp http"), "{healthy}");
    let refused = run(&server.url, 1, "mistyped", "mistyped").await;
    assert_eq!(checks(&refused.json(1), "problem"), "twilio twilio_verify meta smtp");
    assert!(!refused.said.contains("mistyped"));
    let unfit = run(&server.url, 2, "right", "").await.json(1);
    assert_eq!(checks(&unfit, "problem"), "start-up twilio twilio_verify smtp");
    let (silent, _task) = hanging_up().await;
    assert_eq!(
        checks(&run(&silent, 1, "right", "smtp-secret").await.json(3), "unreachable"),
        "twilio twilio_verify meta"
    );
}

#[tokio::test]
async fn telegram_s_webhook_must_be_set_be_ours_and_work() {
    let app = TestApp::start().await;
    let variables =
        joining(&app, &[("OTP_ENV", "production"), ("OTP_PUBLIC_URL", "https://api.example.com")]);
    doctor("", "", &variables).await.says(1, "countersign telegram set-webhook https://api.example.com");
    countersign("telegram set-webhook https://old.example.com", &variables).await.says(0, "now calls");
    doctor("", "", &variables).await.says(1, "The webhook is https://old.example.com");
    countersign("telegram set-webhook https://api.example.com", &variables).await.says(0, "now calls");
    doctor("", "", &variables).await.says(0, "The webhook is https://api.example.com");
    doctor("", "", &joining(&app, &[("TELEGRAM_BOT_TOKEN", "wrong")])).await.says(1, "BotFather");

    for (waiting, exit) in [(3, 1), (0, 0)] {
        let info = json!({"ok": true, "result": {
            "url": "https://api.example.com/telegram/webhook",
            "last_error_date": 1, "last_error_message": "401 Unauthorized", "pending_update_count": waiting,
        }});
        let telegram =
            Server::start(Router::new().route("/{bot}/getWebhookInfo", post(async || Json(info)))).await;
        let ran = doctor(&format!("telegram.base_url = \"{}\"", telegram.url), "", &variables).await;
        assert_eq!((ran.exit, ran.said.contains("401 Unauthorized")), (exit, exit == 1), "{}", ran.said);
    }
}

#[tokio::test]
async fn a_carrier_that_holds_the_webhook_s_key_gets_a_warning() {
    let app = TestApp::start().await;
    let settings = format!(
        "channels.sms = [\"http\"]\nproviders.http.base_url = \"{0}\"\nwebhook.url = \"{0}\"",
        app.url
    );
    let (shared, own) = (app.variables["OTP_WEBHOOK_SECRET"].as_str(), "A".repeat(44));
    for (key, warned) in [("", "http"), (shared, "http"), (&shared["whsec_".len()..], "http"), (&own, "")] {
        let report =
            doctor(&settings, "", &joining(&app, &[("OTP_HTTP_PROVIDER_SECRET", key)])).await.json(0);
        assert_eq!(checks(&report, "warning"), warned, "{report}");
    }
}
