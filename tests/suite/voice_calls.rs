//! Codes by voice call, and where providers differ from one another.

use countersign_tests::*;
use serde_json::{Value, json};

const LANDLINE: &str = "+442079460958";

fn by_call(phone: &str) -> Value {
    with(about(phone, "signup"), "channel", "voice")
}

#[tokio::test]
async fn a_call_reads_the_code_twice_digit_by_digit_and_counts_against_the_budget() {
    let app =
        TestApp::with("channels.voice = [\"log\"]\nguard = { per_day = 2, voice_lines = [\"landline\"] }")
            .await;
    assert_eq!(app.request(about(PHONE, "signup")).await.ok()["otherChannels"], json!(["voice"]));
    app.request(about(LANDLINE, "signup")).await.refused(403, "OTP_DESTINATION_BLOCKED");
    let sent = app.request(by_call(LANDLINE)).await.ok();
    let words = app.last_text(LANDLINE).await;
    let digits: String = words.chars().filter(char::is_ascii_digit).collect();
    assert!(digits.len() == 12 && digits[..6] == digits[6..] && !words.contains(&digits[..2]), "{words}");
    app.guess(text(&sent["challengeId"]), &digits[..6]).await.ok();
    app.request(by_call(OTHER_PHONE)).await.refused(429, "OTP_RATE_LIMIT");
    TestApp::start().await.request(by_call(PHONE)).await.refused(400, "OTP_BAD_REQUEST");
}

#[tokio::test]
async fn twilio_reads_the_code_only_after_a_key_and_text_stays_text() {
    let carriers = Carriers::start().await;
    let app = carriers.setup("app_name = \"</Say><Dial>\"\nchannels.voice = [\"twilio\"]").start().await;
    let sent = app.request(with(by_call(PHONE), "bind", "pay A & B <Dial>")).await.ok();
    let call = carriers.one();
    let opening = text(&call.body["Twiml"]);
    assert!(
        call.path.ends_with("Calls.json")
            && text(&call.body["StatusCallback"]).ends_with("#rc=3&rp=ct,rt,5xx")
    );
    assert!(opening.contains("Press any key") && !opening.contains("<Dial") && !opening.contains("<break"));

    let action = opening.split("action=\"").nth(1).unwrap().split('"').next().unwrap();
    let press = async |url: &str, keys: &str, token: &str| {
        let form = json!({"CallSid": "CA1", "Digits": keys});
        let signature = json_from(python("sign_as_twilio.py").args([token, url, &form.to_string()])).await;
        Call(client().post(url).form(&form)).header("x-twilio-signature", text(&signature.unwrap())).await
    };
    let twiml = text(&press(action, "5", TWILIO_TOKEN).await.ok()).to_owned();
    assert!(!twiml.contains("<Dial") && twiml.contains("A &amp; B") && twiml.matches("<break").count() == 10);
    let code: String = twiml.replace("400ms", "").chars().filter(char::is_ascii_digit).take(6).collect();
    assert!(app.items("").await.iter().all(|item| !item.to_string().contains(&format!("\"{code}\""))));
    app.verify(json!({"challengeId": sent["challengeId"], "code": code, "bind": "pay A & B <Dial>"}))
        .await
        .ok();

    assert_eq!(press(action, "5", "another token").await.status / 100, 4);
    let hangs_up = |reply: Reply| assert_eq!(reply.ok(), "<Response><Hangup/></Response>");
    hangs_up(press(action, "", TWILIO_TOKEN).await);
    hangs_up(press(&action.replace("words=", "words=AAAA"), "5", TWILIO_TOKEN).await);
    app.advance(300).await;
    hangs_up(press(action, "5", TWILIO_TOKEN).await);
}

#[tokio::test]
async fn twilio_verify_is_given_the_name_the_hash_and_the_bind() {
    let carriers = Carriers::start().await;
    let settings = format!(
        "channels = {{ sms = [\"twilio_verify\"], voice = [\"twilio_verify\"] }}\nsms.android_app_hash = \"FA+9qCX9VSu\"\ncontexts.signup.friendly_name = \"Shop\"
        providers.twilio_verify = {{ account_sid = \"AC1\", service_sid = \"VA1\", bind_template_sid = \"HJ1\", base_url = \"{}\" }}", carriers.server.url);
    let app = Setup::new(&settings).variable("TWILIO_AUTH_TOKEN", TWILIO_TOKEN).start().await;
    let mut sent = Vec::new();
    for body in [with(about(PHONE, "signup"), "bind", "pay 40"), by_call(OTHER_PHONE)] {
        app.request(body).await.ok();
        let form = carriers.take().pop().unwrap().body;
        sent.push(json!([
            form["Channel"],
            form["CustomFriendlyName"],
            form["AppHash"],
            form["TemplateCustomSubstitutions"]
        ]));
    }
    assert_eq!(
        sent,
        [json!(["sms", "Shop", "FA+9qCX9VSu", r#"{"bind":"pay 40"}"#]), json!(["call", "Shop", null, null])]
    );
}

#[tokio::test]
async fn config_check_warns_of_a_provider_that_hides_the_bind() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "allowed_countries = []\nchannels.whatsapp = [\"meta\"]\nproviders.meta = { phone_number_id = \"1\", template = \"t\" }").unwrap();
    let report =
        json_from(command(&binary("countersign")).args(["config", "check", "--json"]).arg(file.path()))
            .await
            .unwrap();
    assert!(
        text(&report["warnings"][0]).contains("`bind`")
            && text(&report["warnings"][1]).contains("ttl_seconds to 180")
    );
}

#[tokio::test]
async fn smtp_signs_in_by_oauth_and_names_itself_in_ascii() {
    let (carriers, authority) = (Carriers::start().await, tempfile::NamedTempFile::new().unwrap());
    let mut server = Peer::start(python("smtp_server.py").args(["none", "127.0.0.1"]).arg(authority.path()));
    let settings = format!(
        "channels.email = [\"smtp\"]\n[providers.smtp]\nhost = \"127.0.0.1\"\nport = {}\nsecurity = \"none\"\nusername = \"mailer\"
        from = \"codes@bücher.example\"\noauth = {{ token_url = \"{}/token\", client_id = \"app\" }}", server.said().await, carriers.server.url);
    let app = Setup::new(&settings).variable("SMTP_CLIENT_SECRET", "client-secret").start().await;
    for context in ["signup", "login"] {
        app.request(about(EMAIL, context)).await.ok();
    }
    let mail = server.said().await;
    assert_eq!(
        json!([mail["signedIn"], mail["hello"], mail["automatic"]]),
        json!([true, "xn--bcher-kva.example", "auto-generated"])
    );
    assert!(text(&mail["id"]).ends_with("@xn--bcher-kva.example>"));
    assert_eq!(server.said().await["subject"], "Your Countersign code to sign in");
    assert_eq!(carriers.take_names(), ["oauth"]);
    let refused = Setup::new(&settings).variable("SMTP_CLIENT_SECRET", "wrong").start().await;
    refused.request(about(EMAIL, "signup")).await.refused(502, "OTP_DELIVERY_FAILED");
}

#[tokio::test]
async fn the_voice_agents_token_can_be_kept_from_its_language_model() {
    let app = TestApp::with("voice = { secret_token = true, all_variables = true }").await;
    app.sign_in(PHONE).await;
    let call = app
        .post("/api/v1/voice/pre-call", json!({"caller_id": PHONE}))
        .bearer(&app.variables["OTP_VOICE_KEY"]);
    let variables = &call.await.ok()["dynamic_variables"];
    assert!(variables["signed_token"].is_null() && !text(&variables["secret__signed_token"]).is_empty());
}
