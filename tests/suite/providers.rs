//! Each provider against a stand-in, and failover between them.

use countersign_tests::*;
use serde_json::{Value, json};

fn by_whatsapp(phone: &str) -> Value {
    with(about(phone, "signup"), "channel", "whatsapp")
}

fn id(reply: &Value) -> &str {
    text(&reply["challengeId"])
}

#[tokio::test]
async fn twilio_carries_sms_and_whatsapp() {
    let carriers = Carriers::start().await;
    let app = carriers.setup("channels = { sms = [\"twilio\"], whatsapp = [\"twilio\"] }").start().await;
    let sent = app.request(about(PHONE, "login")).await.ok();
    let sms = carriers.one();
    assert_eq!(
        json!([sms.body["To"], sms.body["ValidityPeriod"], sms.body["StatusCallback"]]),
        json!([PHONE, "180", format!("{}/receipts/twilio#rc=3&rp=ct,rt,5xx", app.url)])
    );
    assert_eq!(app.items("DISPATCH#").await[0]["messageId"], sms.id);
    app.guess(id(&sent), &code_in(text(&sms.body["Body"]))).await.ok();

    let sent = app.request(with(by_whatsapp(PHONE), "locale", "es-MX")).await.ok();
    let message = carriers.one().body;
    assert_eq!(message["ContentSid"], "HXes");
    app.guess(id(&sent), &code_in(text(&message["ContentVariables"]))).await.ok();
}

#[tokio::test]
async fn twilio_verify_carries_our_code_and_hears_of_its_approval() {
    let carriers = Carriers::start().await;
    let app = carriers.setup("channels.sms = [\"twilio_verify\"]").start().await;
    let sent = app.request(about(PHONE, "signup")).await.ok();
    let started = carriers.take().pop().unwrap();
    app.guess(id(&sent), text(&started.body["CustomCode"])).await.ok();
    assert!(carriers.take().is_empty(), "the reply does not wait for Twilio");
    app.work().await;
    let approval = carriers.one();
    assert!(approval.path.ends_with(&started.id) && approval.body["Status"] == "approved");
    assert!(app.items("JOB#").await.is_empty());
}

#[tokio::test]
async fn twilio_verify_is_made_to_forget_the_earlier_code_before_a_resend() {
    let carriers = Carriers::start().await;
    let app = carriers.setup("channels.sms = [\"twilio_verify\"]").start().await;
    for cancel_status in [404, 200, 500] {
        carriers.answer("twilio_verify", cancel_status, json!({}));
        app.request(about(PHONE, "signup")).await.ok();
        let [cancel, start] = &carriers.take()[..] else { panic!("two calls") };
        assert!(cancel.path.ends_with(PHONE) && cancel.body["Status"] == "canceled");
        assert!(start.body["CustomCode"].is_string());
        app.advance(30).await;
    }
}

#[tokio::test]
async fn meta_gets_the_template_in_the_nearest_language() {
    let carriers = Carriers::start().await;
    let app = carriers.setup("channels.whatsapp = [\"meta\"]").start().await;
    for (locale, language) in [("es-MX", "es_ES"), ("ar", "en_US")] {
        let sent = app.request(with(by_whatsapp(PHONE), "locale", locale)).await.ok();
        let template = &carriers.one().body["template"];
        assert_eq!(template["language"]["code"], language);
        app.guess(id(&sent), text(&template["components"][0]["parameters"][0]["text"])).await.ok();
    }
}

#[tokio::test]
async fn the_http_provider_posts_a_standard_webhook() {
    let carriers = Carriers::start().await;
    let app = carriers.setup("channels.sms = [\"http\", \"sns\"]").start().await;
    let sent = app.request(about(PHONE, "signup")).await.ok();
    let post = carriers.one();
    let arguments = [&app.variables["OTP_WEBHOOK_SECRET"], &json!(post.headers).to_string(), &post.raw];
    let message = &json_from(python("check_webhook.py").args(arguments)).await.unwrap()["data"];
    assert_eq!(message["to"], PHONE);
    app.guess(id(&sent), &code_in(text(&message["text"]))).await.ok();
    carriers.answer("http", 422, json!({"error": "opted_out"}));
    app.request(about(PHONE, "signup")).await.refused(403, "OTP_DESTINATION_BLOCKED");
}

#[tokio::test]
async fn each_network_gets_the_spelling_that_it_delivers_to() {
    let carriers = Carriers::start().await;
    let through = |provider: &str| {
        carriers
            .setup(&format!("channels = {{ sms = [\"twilio\"], whatsapp = [\"{provider}\"] }}\n{NO_LIMITS}"))
    };
    let (app, meta) = (through("twilio").start().await, through("meta").start().await);
    let cases = [
        ("+52 1 55 1234 5678", "+525512345678", "+525512345678", "+5215512345678"),
        ("+54 11 4321-8765", "+5491143218765", "+541143218765", "+5491143218765"),
        ("+55 21 8765-4321", "+5521987654321", "+5521987654321", "+5521987654321"),
        ("+55 31 98765-4321", "+5531987654321", "+5531987654321", "+553187654321"),
    ];
    for (typed, e164, sms, whatsapp) in cases {
        app.request(about(typed, "login")).await.ok();
        assert_eq!(carriers.one().body["To"], sms);
        app.request(by_whatsapp(typed)).await.ok();
        assert_eq!(carriers.one().body["To"], format!("whatsapp:{whatsapp}"));
        meta.request(by_whatsapp(typed)).await.ok();
        assert_eq!(carriers.one().body["to"], e164);
    }
}

#[tokio::test]
async fn a_country_may_have_its_own_providers() {
    let carriers = Carriers::start().await;
    let app = carriers.setup("[channels.countries.gb]\nsms = [\"twilio\"]").start().await;
    app.request(about(PHONE, "signup")).await.ok();
    app.send("+1 201 555 0199", "signup").await;
    assert_eq!(carriers.one().body["To"], PHONE);
}

#[tokio::test]
async fn when_the_first_provider_fails_the_same_code_arrives_by_the_second() {
    let scenario = async |(status, code): (u16, u32)| {
        let carriers = Carriers::start().await;
        let app = carriers.setup("channels.sms = [\"twilio\", \"sns\"]").start().await;
        carriers.answer(
            "twilio",
            status,
            json!({"code": code, "message": format!("{TWILIO_TOKEN} to {PHONE}")}),
        );
        let sent = app.send(PHONE, "signup").await;
        assert_eq!(code_in(text(&carriers.one().body["Body"])), sent.code, "{status}");
        assert_eq!(app.items("DISPATCH#").await.len(), 2);
        app.guess(&sent.id, &sent.code).await.ok();
    };
    futures_util::future::join_all(
        [(500, 20500), (429, 20429), (HANG, 0), (401, 20003), (400, 21408), (400, 21606), (302, 0)]
            .map(scenario),
    )
    .await;
    assert!(logs().contains("twilio: HTTP 400, code 21408") && !logs().contains(TWILIO_TOKEN));
}

#[tokio::test]
async fn an_opt_out_or_a_bad_number_ends_the_search_and_all_failing_costs_nothing() {
    let carriers = Carriers::start().await;
    let app = carriers.setup("channels.sms = [\"twilio\", \"sns\"]").start().await;
    for (code, status, error) in [
        (21610, 403, "OTP_DESTINATION_BLOCKED"),
        (30450, 403, "OTP_DESTINATION_BLOCKED"),
        (21211, 400, "OTP_INVALID_TARGET"),
        (21614, 400, "OTP_INVALID_TARGET"),
        (21635, 400, "OTP_INVALID_TARGET"),
    ] {
        carriers.answer("twilio", 400, json!({"code": code}));
        app.request(about(PHONE, "signup")).await.refused(status, error);
    }
    assert!(app.messages(PHONE).await.is_empty());
    carriers.answer("twilio", 503, json!({}));
    app.aws.fail("Publish", 1, Fault::ServerError);
    app.request(about(PHONE, "signup")).await.refused(502, "OTP_DELIVERY_FAILED");
    app.request(about(PHONE, "signup")).await.ok();
}

#[tokio::test]
async fn a_provider_that_keeps_failing_is_tried_last_for_a_minute() {
    let carriers = Carriers::start().await;
    let app = carriers.setup("channels.sms = [\"twilio\", \"http\"]").start().await;
    let tried = async |n: u32| {
        app.request(about(&format!("+44740012345{n}"), "signup")).await.ok();
        carriers.take_names()
    };
    for n in 0..3 {
        carriers.answer("twilio", 500, json!({}));
        assert_eq!(tried(n).await, ["twilio", "http"]);
    }
    assert_eq!(tried(3).await, ["http"]);
    app.advance(60).await;
    assert_eq!(tried(4).await, ["twilio"]);
}

#[tokio::test]
async fn whatsapp_falls_back_to_sms_and_the_proof_says_so() {
    let carriers = Carriers::start().await;
    let app = carriers
        .setup("channels.whatsapp = [\"meta\"]\ncontexts.signup.fallback_channel = \"sms\"")
        .start()
        .await;
    for code in [131026, 131050] {
        carriers.answer("meta", 400, json!({"error": {"code": code}}));
        let sent = app.request(by_whatsapp(PHONE)).await.ok();
        assert_eq!(sent["channel"], "sms");
        let verified = app.guess(id(&sent), &app.code(PHONE).await).await.ok();
        assert_eq!(claims(&verified["proof"])["channel"], "sms");
    }
}

#[tokio::test]
async fn no_secret_is_logged_when_a_provider_cannot_be_reached() {
    let carriers = Carriers::start().await;
    let app = carriers
        .setup("channels.whatsapp = [\"meta\", \"twilio\", \"twilio_verify\", \"http\"]")
        .start()
        .await;
    drop(carriers);
    let mut function = Lambda::start("otp-request", &app.variables).await;
    function
        .http(with(event("otp-request-phone.json"), "body", by_whatsapp(PHONE).to_string()))
        .await
        .refused(502, "OTP_DELIVERY_FAILED");
    let output = function.stop().await;
    assert_eq!(output.matches("could not connect").count(), 4, "{output}");
    assert!(
        [TWILIO_TOKEN, META_TOKEN, "whsec_", "127.0.0.1", PHONE]
            .iter()
            .all(|secret| !output.contains(secret)),
        "{output}"
    );
}

#[tokio::test]
async fn smtp_needs_tls_with_a_certificate_that_checks_out() {
    let scenario = async |(offered, name, wanted, arrives): (&str, &str, &str, bool)| {
        let folder = tempfile::tempdir().unwrap();
        let authority = folder.path().join("authority.pem").display().to_string();
        let mut server = Peer::start(python("smtp_server.py").args([offered, name, &authority]));
        let settings = format!(
            "channels.email = [\"smtp\"]\n[providers.smtp]\nhost = \"127.0.0.1\"\nport = {}\nsecurity = \"{wanted}\"\nusername = \"mailer\"",
            server.said().await
        );
        let app = Setup::new(&settings)
            .variable("SMTP_PASSWORD", "smtp-secret")
            .variable("SSL_CERT_FILE", &authority)
            .start()
            .await;
        let mut function = Lambda::start("otp-request", &app.variables).await;
        let body = with(about(EMAIL, "signup"), "locale", "es").to_string();
        let reply = function.http(with(event("otp-request-phone.json"), "body", body)).await;
        assert_eq!(
            reply.outcome(),
            if arrives { "ok" } else { "OTP_DELIVERY_FAILED" },
            "{offered} {name} {wanted}"
        );
        if arrives {
            let mail = server.said().await;
            assert_eq!(
                json!([mail["to"], mail["subject"], mail["signedIn"]]),
                json!([[EMAIL], "Tu código de Countersign", true])
            );
            assert!(text(&mail["html"]).contains(&code_in(text(&mail["plain"]))));
            app.guess(id(&reply.body), &code_in(text(&mail["plain"]))).await.ok();
        }
    };
    for case in [
        ("starttls", "127.0.0.1", "starttls", true),
        ("tls", "127.0.0.1", "tls", true),
        ("starttls", "other.example", "starttls", false),
        ("none", "127.0.0.1", "starttls", false),
    ] {
        scenario(case).await;
    }
}

/// A server without TLS, and settings that try it before SES.
async fn smtp_before_ses(flags: &[&str]) -> (Peer, String) {
    let authority = tempfile::NamedTempFile::new().unwrap();
    let mut server =
        Peer::start(python("smtp_server.py").args(["none", "127.0.0.1"]).arg(authority.path()).args(flags));
    let settings = format!(
        "channels.email = [\"smtp\", \"ses\"]\nproviders.smtp = {{ host = \"127.0.0.1\", port = {}, security = \"none\" }}",
        server.said().await
    );
    (server, settings)
}

#[tokio::test]
async fn a_slow_smtp_server_has_the_time_that_the_settings_give_it() {
    let (_server, settings) = smtp_before_ses(&[]).await;
    let within =
        |seconds| settings.replace("security =", &format!("timeout_seconds = {seconds}, security ="));
    let failure = async |settings: &str| {
        let app = TestApp::with(settings).await;
        app.request(about("slow@example.com", "signup")).await.ok();
        let dispatches = app.items("DISPATCH#").await;
        dispatches.iter().find(|tried| tried["provider"] == "smtp").unwrap()["failure"]["detail"].clone()
    };
    let patient = within(8);
    assert_eq!(tokio::join!(failure(&settings), failure(&patient)), (json!("timed out"), Value::Null));
    for seconds in [0, 9] {
        assert!(Setup::new(&within(seconds)).refusal().await.contains("must be from 1 to 8"));
    }
}

#[tokio::test]
async fn smtp_is_in_doubt_only_once_the_mail_has_left() {
    let (_server, settings) = smtp_before_ses(&["--ascii-only"]).await;
    // SES takes only an ASCII sender.
    let settings = format!("{settings}\nproviders.ses.from = \"codes@example.com\"");
    let broken = "the connection or its TLS failed";
    for (from, to, kind, detail) in [
        ("códigos@example.com", EMAIL, "declined", "the server lacks SMTPUTF8"),
        ("codes@example.com", "hang-up-at-rcpt@example.com", "declined", broken),
        ("codes@example.com", "hang-up-at-data@example.com", "unanswered", broken),
    ] {
        let app = Setup::new(&settings).variable("OTP_EMAIL_FROM", from).start().await;
        app.request(about(to, "signup")).await.ok();
        let dispatches = app.items("DISPATCH#").await;
        let tried = dispatches.iter().find(|tried| tried["provider"] == "smtp").unwrap();
        assert_eq!(tried["failure"], json!({"kind": kind, "detail": detail}), "{to}");
    }
}

#[tokio::test]
async fn smtp_fails_over_unless_the_refusal_is_about_the_recipient() {
    let (mut server, settings) = smtp_before_ses(&[]).await;
    let app = TestApp::with(&settings).await;
    for codes in ["550-5.1.1", "550-5.1.2", "553-5.1.3", "551-5.1.6", "556-5.1.10"] {
        let address = format!("{codes}@refused.example.com");
        app.request(about(&address, "signup")).await.refused(400, "OTP_INVALID_TARGET");
        assert!(app.messages(&address).await.is_empty(), "{codes}");
    }
    for codes in ["550", "553-5.1.7", "550-5.1.8", "554-5.7.1", "450-4.1.1", "450-5.1.1", "550-not-5.1.1"] {
        // Or SMTP, having failed three times, would be tried last.
        app.advance(60).await;
        let address = format!("{codes}@refused.example.com");
        app.request(about(&address, "signup")).await.ok();
        assert_eq!(app.messages(&address).await[0]["provider"], "ses", "{codes}");
    }
    assert_eq!(app.items("DISPATCH#").await.iter().filter(|tried| tried["provider"] == "smtp").count(), 12);

    let refused_sender = Setup::new(&settings).variable("OTP_EMAIL_FROM", "553-5.1.2@refused.example.com");
    let app = refused_sender.start().await;
    app.request(about(EMAIL, "signup")).await.ok();
    assert_eq!(app.messages(EMAIL).await[0]["provider"], "ses");

    for (from, utf8) in [("Café <codes@example.com>", false), ("códigos@example.com", true)] {
        let app = Setup::new(&settings).variable("OTP_EMAIL_FROM", from).start().await;
        app.request(about(EMAIL, "signup")).await.ok();
        assert!(app.messages(EMAIL).await.is_empty(), "{from} failed over");
        let mail = server.said().await;
        assert!(from.contains(text(&mail["from"])) && mail["utf8"] == utf8, "{mail}");
    }
}

#[tokio::test]
async fn moto_takes_our_calls_to_ses_and_sns() {
    let mut moto = Peer::start(&mut python("moto_server.py"));
    let url = moto.said().await;
    let setup = || {
        Setup::new("")
            .variable("AWS_ENDPOINT_URL_SNS", text(&url))
            .variable("AWS_ENDPOINT_URL_SESV2", text(&url))
    };
    let app = setup().start().await;
    for target in [PHONE, EMAIL] {
        app.request(about(target, "signup")).await.ok();
    }
    assert!(app.items("DISPATCH#").await.iter().all(|dispatch| text(&dispatch["messageId"]).len() > 30));
    let unverified = setup().variable("OTP_EMAIL_FROM", "other@example.org").start().await;
    unverified.request(about(EMAIL, "signup")).await.refused(502, "OTP_DELIVERY_FAILED");
}

#[tokio::test]
async fn the_log_provider_is_for_development_only() {
    let app = TestApp::with("channels.email = [\"log\"]").await;
    app.send(EMAIL, "signup").await;
    assert_eq!(app.messages(EMAIL).await[0]["provider"], "log");
    assert!(
        Setup::new("channels.email = [\"log\"]")
            .variable("OTP_ENV", "production")
            .refusal()
            .await
            .contains("log provider")
    );
}
