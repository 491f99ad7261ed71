//! Stored data keeps opening. A file in `tests/fixtures` is never changed: a new format gets a new file.

use std::collections::BTreeSet;

use aws_sdk_dynamodb::types::AttributeValue;
use countersign_tests::*;
use rules::time::Timestamp;
use serde_json::{Value, json};

const WRITTEN_AT: Timestamp = Timestamp(1_798_000_000_000);
const SETTINGS: &str = "webhook.url = \"CARRIERS/webhook\"\ntelegram.base_url = \"CARRIERS\"\nchannels.whatsapp = [\"twilio_verify\"]
    contexts.queued.dispatch = \"queued\"\nlimits = { per_target = [{ max = 9, seconds = 900 }], lock_after_failures = 2 }";
const LOCKED: &str = "+447400100001";
const GUARDED: &str = "guarded@example.com";

type Item = std::collections::HashMap<String, AttributeValue>;

async fn start(carriers: &Carriers) -> TestApp {
    let setup =
        carriers.setup(SETTINGS).at(WRITTEN_AT).variable("OTP_PUBLIC_URL", "https://auth.example.com");
    setup.variable("OTP_SECRET", "a root secret for the fixtures only").start().await
}

#[tokio::test]
async fn a_table_in_format_1_goes_on_working() {
    let fixture: Value = serde_json::from_str(include_str!("../fixtures/format-1.json")).unwrap();
    let (carriers, held) = (Carriers::start().await, &fixture["held"]);
    let app = start(&carriers).await;
    let mut kinds = BTreeSet::new();
    for item in fixture["items"].as_array().unwrap() {
        let kind = |key: &str| text(&item[key]["S"]).split(|c: char| !c.is_ascii_uppercase()).next().unwrap();
        kinds.insert(format!("{} {}", kind("pk"), kind("sk")));
        let item: Item = serde_json::from_value::<serde_dynamo::Item>(item.clone()).unwrap().into();
        app.dynamodb().put_item().table_name("countersign").set_item(Some(item)).send().await.unwrap();
    }
    assert_eq!(kinds.len(), 23, "{kinds:?}");
    assert!(app.last_text("queued@example.com").await.contains("Your Countersign code"));
    app.advance(60).await;
    app.work().await;
    let posted = carriers.take_names();
    assert!(
        ["webhook", "twilio_verify", "telegram"].iter().all(|service| posted.contains(service)),
        "{posted:?}"
    );
    assert!(app.last_text(GUARDED).await.contains("password was changed"));
    assert!(app.items("JOB#").await.is_empty());

    let ask = with(about(PHONE, "2fa"), "bind", "pay 40");
    assert_eq!(app.request(ask.clone()).header("idempotency-key", "k").await.ok(), held["sent"]);
    app.verify(with(ask, "code", held["code"].clone())).await.ok();
    app.request(about(LOCKED, "login")).await.refused(429, "OTP_LOCKED");
    app.request(about(EMAIL, "login")).await.refused(403, "OTP_DESTINATION_BLOCKED");
    app.confirm("pending@example.com", text(&held["registrationCode"]), &held["registration"]).await.ok();
    app.login("pending@example.com", PASSWORD).await.ok();
    let user = app.me(&app.refresh(&held["tokens"]).await.ok()).await.ok();
    for (field, value) in held["user"].as_object().unwrap() {
        assert_eq!(&user[field], value, "{field}");
    }
    let listed = app.as_backend("GET", "", Value::Null).await.ok();
    assert!(listed["users"].as_array().unwrap().contains(&user), "{listed}");
    app.finish(&app.login(GUARDED, OTHER_PASSWORD).await.ok(), &app.code(OTHER_PHONE).await).await.ok();
    app.tell_bot(77, 3, "yes").await.ok();
    assert_eq!(app.me(&held["tokens"]).await.ok()["telegramId"], 77);

    let admin = |call: Call| call.bearer(&app.variables["OTP_ADMIN_KEY"]);
    let story = admin(app.call("GET", &format!("/admin/challenges/{}", text(&held["sent"]["challengeId"]))))
        .await
        .ok();
    assert_eq!(
        json!([story["requests"][0]["result"], story["dispatches"][0]["provider"]]),
        json!(["sent", "sns"])
    );
    assert!(
        admin(app.post("/admin/users/search", json!({"target": GUARDED}))).await.ok()["audit"]
            .to_string()
            .contains("two_factor_on")
    );
    assert!(admin(app.call("GET", "/admin/audit")).await.ok().to_string().contains("read_statistics"));
    assert!(
        admin(app.call("GET", "/admin/statistics")).await.ok().to_string().contains("registration|started")
    );
}

#[tokio::test]
#[ignore = "writes the fixture of a new format, and refuses to replace one"]
async fn export_every_kind_of_item() {
    let carriers = Carriers::start().await;
    let app = start(&carriers).await;
    let tokens = app.with_second_factor(GUARDED, OTHER_PHONE).await;
    let sent =
        app.request(with(about(PHONE, "2fa"), "bind", "pay 40")).header("idempotency-key", "k").await.ok();
    let registration = app.register("pending@example.com", PASSWORD).await.ok();
    let mut held = json!({"sent": sent, "code": app.code(PHONE).await, "registration": registration, "registrationCode": app.code("pending@example.com").await});
    let locked = app.send(LOCKED, "signup").await;
    in_parallel([app.guess(&locked.id, &wrong(&locked.code)), app.guess(&locked.id, &wrong(&locked.code))])
        .await;
    app.redeem(&json!("no proof")).await;
    app.call("GET", "/admin/statistics").bearer(&app.variables["OTP_ADMIN_KEY"]).await.ok();
    let leaver = app.sign_in("leaver@example.com").await;
    app.request(with(about("+447400100002", "signup"), "channel", "whatsapp")).await.ok();
    let by_twilio =
        carriers.take().into_iter().rfind(|call| call.by == "twilio_verify").unwrap().body["CustomCode"]
            .clone();
    app.tell_bot(77, 1, "first@example.com").await.ok();
    app.tell_bot(77, 4, &app.code("first@example.com").await).await.ok();
    let first = app.sign_in("first@example.com").await;
    app.call("DELETE", "/auth/me/telegram").bearer(access(&first)).await.ok();
    let other = json!({"update_id": 1, "message": {"from": {"id": 78}, "chat": {"type": "private"}, "text": "first@example.com"}});
    let from_other = |update| {
        app.post("/telegram/webhook", update)
            .header("x-telegram-bot-api-secret-token", &app.variables["TELEGRAM_WEBHOOK_SECRET"])
    };
    from_other(other.clone()).await.ok();
    let mut typed = with(other, "update_id", 2);
    typed["message"]["text"] = json!(app.code("first@example.com").await);
    from_other(typed).await.ok();

    // The worker does not run from here on, so each kind of job stays in the table.
    app.verify(with(about("+447400100002", "signup"), "code", by_twilio)).await.ok();
    app.request(about("queued@example.com", "queued")).await.ok();
    Lambda::start("hooks", &app.variables).await.invoke(bounce_of(EMAIL)).await;
    app.change(&tokens, json!({"password": OTHER_PASSWORD})).await.ok();
    let link = app.call("POST", "/api/v1/portal/link-telegram").bearer(access(&tokens)).await.ok();
    carriers.answer("telegram", 429, json!({"parameters": {"retry_after": 30}}));
    app.tell_bot(77, 2, text(&link["instructions"]).lines().last().unwrap()).await.ok();
    app.aws.fail("Query", ALWAYS, Fault::Refuse);
    app.call("DELETE", "/auth/me").bearer(access(&leaver)).await.ok();
    (held["user"], held["tokens"]) = (app.me(&tokens).await.ok(), tokens);

    let items = app
        .dynamodb()
        .scan()
        .table_name("countersign")
        .into_paginator()
        .items()
        .send()
        .try_collect()
        .await
        .unwrap();
    let lines: Vec<String> =
        items.into_iter().map(|item: Item| json!(serde_dynamo::Item::from(item)).to_string()).collect();
    let file = std::fs::File::create_new(repository().join("tests/fixtures/new-format.json")).unwrap();
    std::io::Write::write_all(
        &mut &file,
        format!("{{\"held\": {held},\n\"items\": [\n{}\n]}}\n", lines.join(",\n")).as_bytes(),
    )
    .unwrap();
}
