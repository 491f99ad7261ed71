//! Twilio's own packages, unmodified, against the dev server.

use countersign_tests::*;
use serde_json::{Value, json};

const SERVICE: &str = "VA11111111111111111111111111111111";
const OTHER_SERVICE: &str = "VA22222222222222222222222222222222";
const TAGGED: &str = "ana+shop@example.com";

fn create(to: &str) -> Value {
    json!([SERVICE, "create", "", {"to": to, "channel": if to.contains('@') { "email" } else { "sms" }}])
}

fn check(to: &str, code: &str) -> Value {
    json!([SERVICE, "check", "", {"to": to, "code": code}])
}

/// Each call's status, or its error's code.
fn outcomes(results: &Value) -> Value {
    results
        .as_array()
        .unwrap()
        .iter()
        .map(|result| if result["error"].is_null() { &result["status"] } else { &result["error"] }.clone())
        .collect()
}

async fn with_sdk(sdk: fn() -> tokio::process::Command) {
    let app = TestApp::start().await;
    let as_user = async |password: &str, calls: Vec<Value>| {
        json_from(sdk().args([&app.url, password, &json!(calls).to_string()])).await.unwrap()
    };
    let run = async |calls| as_user(&app.variables["OTP_TWILIO_COMPAT_KEY"], calls).await;
    let [cancelled, guessed, approved, expiring] =
        ["+447400100001", "+447400100002", "+447400100003", "+447400100004"];
    let (gone, too_many_checks, too_many_sends) =
        (json!([404, 20404]), json!([429, 60202]), json!([429, 60203]));

    let started = run([PHONE, TAGGED, cancelled, guessed, approved, expiring].map(create).into()).await;
    assert_eq!(
        json!([started[1]["status"], started[1]["to"], started[1]["channel"], started[1]["valid"]]),
        json!(["pending", TAGGED, "email", false])
    );
    assert!(text(&started[0]["sid"]).len() == 34 && started[0]["year"].as_u64() > Some(2024));
    let (first, code) = (app.code(PHONE).await, async |to| app.code(to).await);
    let resends = run(vec![create(PHONE); 5]).await;
    assert_eq!(outcomes(&resends), json!(["pending", "pending", "pending", "pending", too_many_sends]));
    assert_eq!(resends[3]["sid"], started[0]["sid"]);

    let results = run(vec![
        json!([OTHER_SERVICE, "check", "", {"to": PHONE, "code": first}]),
        json!([OTHER_SERVICE, "check", "", {"verificationSid": started[0]["sid"], "code": first}]),
        check(PHONE, "0000"),
        json!([SERVICE, "fetch", PHONE, {}]),
        check(PHONE, &first),
        check(PHONE, &first),
        json!([SERVICE, "fetch", TAGGED, {}]),
        json!([SERVICE, "check", "", {"verificationSid": started[1]["sid"], "code": code(TAGGED).await}]),
        json!([SERVICE, "update", started[2]["sid"], {"status": "canceled"}]),
        check(cancelled, &code(cancelled).await),
        json!([SERVICE, "update", approved, {"status": "approved"}]),
        check(approved, &code(approved).await),
        json!([SERVICE, "service", "", {}]),
        create(cancelled),
    ])
    .await;
    assert_eq!(
        outcomes(&results),
        json!([
            gone, gone, "pending", "pending", "approved", gone, "pending", "approved", "canceled", gone,
            "approved", gone, null, "pending"
        ])
    );
    assert!(
        results[4]["valid"] == true
            && results[12]["sid"] == SERVICE
            && results[13]["sid"] != started[2]["sid"]
    );
    assert_eq!(app.items("AUDIT#").await[0]["action"], "approve");

    app.advance(599).await;
    let miss = wrong(&code(guessed).await);
    let mut calls = vec![check(guessed, &miss); 4];
    calls.extend([
        create(guessed),
        check(guessed, &miss),
        check(guessed, &code(guessed).await),
        create(guessed),
        create(expiring),
    ]);
    assert_eq!(
        outcomes(&run(calls).await).as_array().unwrap()[4..],
        [json!("pending"), json!("pending"), too_many_checks, too_many_sends, json!("pending")]
    );
    app.advance(1).await;
    assert_eq!(
        outcomes(&run(vec![check(expiring, &code(expiring).await), create(guessed)]).await),
        json!([gone, "pending"])
    );
    assert_eq!(outcomes(&as_user("wrong", vec![create(PHONE)]).await), json!([[401, 20003]]));
}

#[tokio::test]
async fn twilio_s_node_package_works() {
    with_sdk(|| node("tests/peers/twilio_sdk.mjs")).await;
}

#[tokio::test]
async fn twilio_s_python_package_works() {
    with_sdk(|| python("twilio_sdk.py")).await;
}

#[tokio::test]
async fn the_python_package_s_other_calls_work_whatever_the_edge() {
    let app = TestApp::with(&format!(
        "channels.voice = [\"log\"]\ncontexts.{SERVICE}.rate_limits.end_user = [{{ max = 1, seconds = 60 }}]"
    ))
    .await;
    let create = |n: usize, more: Value| {
        let mut parameters = json!({"to": format!("+44740010000{n}"), "channel": "sms"});
        parameters.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        json!([SERVICE, "create", "", parameters])
    };
    let mexican = "+5215512345678";
    let calls = json!([
        create(0, json!({"channel": "call"})),
        create(1, json!({"channel": "auto", "templateSid": "HJ1", "channelConfiguration": {"from": "a"}})),
        create(2, json!({"to": mexican, "rateLimits": {"end_user": "a"}})),
        create(3, json!({"rateLimits": {"end_user": "a"}})),
        create(3, json!({"rateLimits": {"end_user": "b"}})),
        create(4, json!({"rateLimits": {"other": "a"}})),
        check(mexican, "12"),
        [SERVICE, "list", "", {}],
        [SERVICE, "add", "", {"friendlyName": "New"}],
    ]);
    let mut sdk = python("twilio_sdk.py");
    sdk.env("TWILIO_EDGE", "dublin").args([
        &app.url,
        &app.variables["OTP_TWILIO_COMPAT_KEY"],
        &calls.to_string(),
    ]);
    let results = json_from(&mut sdk).await.unwrap();
    assert_eq!(
        outcomes(&results),
        json!([
            "pending",
            "pending",
            "pending",
            [429, 60203],
            "pending",
            [400, 60200],
            [400, 60200],
            null,
            [403, 20403]
        ])
    );
    assert_eq!(
        json!([results[0]["channel"], results[1]["channel"], results[2]["to"], results[7]["sid"]]),
        json!(["call", "sms", mexican, SERVICE])
    );
    assert!(
        app.last_text(mexican).await.contains(" es tu ") && text(&results[8]["message"]).contains("contexts")
    );

    let guess = json!({"To": mexican, "Code": app.code(mexican).await});
    assert_eq!(post(&app, SERVICE, "VerificationChecks", guess).await.ok()["status"], "approved");
    for (method, path, code) in
        [("GET", "/v2/Attempts", 20404), ("GET", "/v2", 20404), ("DELETE", "/v2/Services", 20004)]
    {
        assert_eq!(app.call(method, path).await.body["code"], code);
    }
}

fn post(app: &TestApp, service: &str, path: &str, form: Value) -> Call {
    Call(
        app.call("POST", &format!("/v2/Services/{service}/{path}"))
            .0
            .basic_auth("any", Some(&app.variables["OTP_TWILIO_COMPAT_KEY"]))
            .form(&form),
    )
}

#[tokio::test]
async fn a_listed_service_has_its_own_policy_and_parameters_shape_the_message() {
    let app = TestApp::with(&format!(
        "contexts.{SERVICE} = {{ allow_custom_code = true, friendly_name = \"Shop\" }}"
    ))
    .await;
    let payment = json!({"To": PHONE, "Amount": "40.00 EUR", "Payee": "Bo"});
    let mut form = with(with(payment.clone(), "Channel", "sms"), "CustomCode", "7777");
    assert_eq!(post(&app, OTHER_SERVICE, "Verifications", form.clone()).await.body["code"], 20404);
    let created = post(&app, SERVICE, "Verifications", form.clone()).await;
    assert_eq!(
        (created.status, &created.body["payee"], text(&created.body["date_created"]).len()),
        (201, &json!("Bo"), 20)
    );
    assert!(app.last_text(PHONE).await.starts_with("7777 is your Shop code to approve \"40.00 EUR Bo\""));
    for (name, value) in [
        ("Locale", "es"),
        ("CustomFriendlyName", "Tienda.example"),
        ("AppHash", "FA+9qCX9VSu"),
        ("RiskCheck", "disable"),
    ] {
        form[name] = json!(value);
    }
    post(&app, SERVICE, "Verifications", form).await.ok();
    let sms = app.last_text(PHONE).await;
    assert!(sms.starts_with("7777 es tu clave de Tienda example") && sms.ends_with("\nFA+9qCX9VSu"), "{sms}");

    let id = uuid::Uuid::parse_str(&text(&created.body["sid"])[2..]).unwrap();
    app.guess(&id.to_string(), "7777").await.refused(404, "OTP_NOT_FOUND");
    app.request(about(PHONE, SERVICE)).await.refused(400, "OTP_BAD_REQUEST");
    let guess = with(payment, "Code", "7777");
    let for_another =
        with(with(guess.clone(), "To", OTHER_PHONE), "VerificationSid", created.body["sid"].clone());
    assert_eq!(post(&app, SERVICE, "VerificationCheck", for_another).await.status, 404);
    assert_eq!(
        post(&app, SERVICE, "VerificationCheck", with(guess.clone(), "Payee", "Eve")).await.ok()["status"],
        "pending"
    );
    assert_eq!(post(&app, SERVICE, "VerificationCheck", guess).await.ok()["status"], "approved");
}

#[tokio::test]
async fn what_is_not_supported_is_refused_by_name_and_the_guards_still_hold() {
    let app = TestApp::with("allowed_countries = [\"GB\"]\nlimits = { per_ip = [{ max = 1, seconds = 60 }], lock_after_failures = 1 }").await;
    let create = |name: &str, value: &str| {
        post(&app, SERVICE, "Verifications", with(json!({"To": PHONE, "Channel": "sms"}), name, value))
    };
    for (name, value) in [
        ("Channel", "call"),
        ("Channel", "email"),
        ("Channel", "whatsapp"),
        ("CustomMessage", "Hello"),
        ("CustomCode", "1234"),
        ("To", "123"),
        ("DeviceIp", "x"),
        ("AppHash", "x"),
    ] {
        let refusal = create(name, value).await.body;
        assert!(
            refusal["code"] == 60200 && refusal["status"] == 400 && text(&refusal["message"]).contains(name),
            "{refusal}"
        );
    }
    let cases = [
        ("To", "+12015550199", json!(60605)),
        ("To", "+442079460958", json!(60205)),
        ("DeviceIp", "192.0.2.1", Value::Null),
        ("DeviceIp", "192.0.2.1", json!(60203)),
        ("Tags", "{}", Value::Null),
    ];
    for (name, value, code) in cases {
        assert_eq!(create(name, value).await.body["code"], code, "{value}");
    }
    post(&app, SERVICE, "VerificationCheck", json!({"To": PHONE, "Code": wrong(&app.code(PHONE).await)}))
        .await
        .ok();
    assert_eq!(create("Tags", "").await.body["code"], 60203);
}
