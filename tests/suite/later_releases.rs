//! Sharing the table with a later release: its new fields survive our writes, and its new formats are refused.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use aws_sdk_dynamodb::primitives::Blob;
use aws_sdk_dynamodb::types::AttributeValue::{self, B, L, M, N, S, Ss};
use countersign_tests::*;
use serde_json::{Value, json};
use store::format::{FORMATS, Formats};
use store::{Item, Key};

/// No expression could hold this name as it is.
const LATER: &str = "a later-field.#1";
/// The keys of these are data, or an enum's variant, so no release can add a field there.
const NOT_RECORDS: [&str; 9] =
    ["slots", "finished", "sends", "locks", "deviceSends", "deviceLocks", "tickets", "owner", "p"];

/// Says where it was put, and holds what JSON would spoil.
fn later_field(path: &str) -> AttributeValue {
    let big = N("12345678901234567890123456789012345678".into());
    L(vec![S(path.into()), Ss(vec!["one".into()]), B(Blob::new([0, 255])), big])
}

fn plant(value: &mut AttributeValue, path: &str) {
    match value {
        M(fields) => {
            fields.remove(LATER);
            fields.iter_mut().for_each(|(name, value)| plant(value, &format!("{path}/{name}")));
            if !path
                .split('/')
                .rfind(|part| part.parse::<u8>().is_err())
                .is_some_and(|it| NOT_RECORDS.contains(&it))
            {
                fields.insert(LATER.to_owned(), later_field(path));
            }
        }
        L(entries) => entries.iter_mut().enumerate().for_each(|(n, it)| plant(it, &format!("{path}/{n}"))),
        _ => {}
    }
}

/// Where each later field was put → where it is now.
fn planted(value: &AttributeValue, path: &str) -> Vec<(String, String)> {
    match value {
        M(fields) => {
            let own = fields.get(LATER).map(|field| {
                let put_at = field.as_l().unwrap()[0].as_s().unwrap();
                assert_eq!(*field, later_field(put_at));
                (put_at.clone(), path.to_owned())
            });
            fields.iter().flat_map(|(name, it)| planted(it, &format!("{path}/{name}"))).chain(own).collect()
        }
        L(entries) => {
            entries.iter().enumerate().flat_map(|(n, it)| planted(it, &format!("{path}/{n}"))).collect()
        }
        _ => Vec::new(),
    }
}

fn key(item: &Item) -> Key {
    Key::new(item["pk"].as_s().unwrap(), item["sk"].as_s().unwrap())
}

fn kind(item: &Item) -> String {
    let kind = FORMATS.kind_of(&key(item)).unwrap_or_else(|| panic!("{:?} has no format", key(item)));
    format!("{}{}", kind.partition, kind.sort).replace("#-", "")
}

async fn table(app: &TestApp) -> Vec<Item> {
    let scan = app.dynamodb().scan().table_name("countersign").into_paginator().items().send();
    scan.try_collect().await.unwrap()
}

async fn put(app: &TestApp, item: Item) {
    app.dynamodb().put_item().table_name("countersign").set_item(Some(item)).send().await.unwrap();
}

/// What became of the later fields during one step.
#[derive(Debug, Default)]
struct Fate {
    /// The kinds of the items that were changed.
    written: BTreeSet<String>,
    lost: BTreeSet<String>,
    moved: BTreeMap<String, String>,
}

impl Fate {
    /// Puts a later field in every object of every item, and then takes `step`.
    async fn of<T>(app: &TestApp, step: impl IntoFuture<Output = T>) -> (T, Self) {
        let mut before = HashMap::new();
        for item in table(app).await {
            let mut whole = M(item.clone());
            plant(&mut whole, &kind(&item));
            put(app, whole.as_m().unwrap().clone()).await;
            before.insert(key(&item), whole);
        }
        let (output, mut fate) = (step.await, Self::default());
        for item in table(app).await {
            let (kind, old, new) = (kind(&item), before.get(&key(&item)), M(item));
            let Some(old) = old.filter(|old| **old != new) else { continue };
            let found = planted(&new, &kind);
            let is_lost = |path: &String| found.iter().all(|(put_at, _)| put_at != path);
            fate.lost.extend(planted(old, &kind).into_iter().map(|(path, _)| path).filter(is_lost));
            fate.moved.extend(found.into_iter().filter(|(put_at, now_at)| put_at != now_at));
            fate.written.insert(kind);
        }
        (output, fate)
    }

    /// Only the fields at or under `gone` were lost, along with the objects that held them.
    #[track_caller]
    fn check(&self, written: &[&str], gone: &[&str]) {
        assert!(written.iter().all(|kind| self.written.contains(*kind)), "{self:?}");
        assert!(self.lost.iter().all(|path| gone.iter().any(|it| path.starts_with(it))), "{self:?}");
    }
}

/// Asserts that `step` changes items of the kinds `written`, and loses no later field outside `gone`.
async fn keeps<T>(app: &TestApp, written: &[&str], gone: &[&str], step: impl IntoFuture<Output = T>) -> T {
    let (output, fate) = Fate::of(app, step).await;
    fate.check(written, gone);
    output
}

#[tokio::test]
async fn sending_and_checking_codes_keeps_later_fields() {
    let app =
        TestApp::with("limits = { per_target = [{ max = 9, seconds = 900 }], lock_after_failures = 2 }")
            .await;
    let ask = |key| app.request(about(PHONE, "login")).header("idempotency-key", key);
    let both = ["CHALLENGE", "TARGET#STATE"];
    let id = text(&ask("first").await.ok()["challengeId"]).to_owned();

    app.advance(60).await;
    let (_, resent) = Fate::of(&app, async { ask("second").await.ok() }).await;
    resent.check(&["CHALLENGE", "TARGET#STATE", "COUNT"], &["CHALLENGE/sent"]);
    assert_eq!(resent.moved["TARGET#STATE/replays/0"], "TARGET#STATE/replays/1");
    let code = app.code(PHONE).await;

    app.advance(60).await;
    app.aws.fail("Publish", 1, Fault::Refuse);
    keeps(&app, &["TARGET#STATE"], &[], ask("fails")).await.refused(502, "OTP_DELIVERY_FAILED");
    for _ in 0..2 {
        keeps(&app, &both, &[], app.guess(&id, &wrong(&code))).await;
    }
    keeps(&app, &["TARGET#STATE"], &[], app.as_admin("targets/unlock", json!({"target": PHONE}))).await.ok();
    // A right code drops the records of where its send was counted.
    let counts = ["CHALLENGE/codes/0/counted", "CHALLENGE/codes/0/watched"];
    let verified = keeps(&app, &both, &counts, app.guess(&id, &code)).await.ok();
    app.work().await;
    keeps(&app, &["CHALLENGE"], &[], app.redeem(&verified["proof"])).await.ok();

    let (_, next) = Fate::of(&app, app.send(PHONE, "login")).await;
    assert_eq!(Vec::from_iter(next.lost), ["TARGET#STATE/slots/login"], "another challenge inherits nothing");
}

#[tokio::test]
async fn registering_again_keeps_later_fields() {
    let app = TestApp::with(NO_LIMITS).await;
    app.register(EMAIL, OTHER_PASSWORD).await.ok();
    app.advance(60).await;
    let kinds = ["TARGET#REGISTRATIONS", "TARGET#REGISTERED"];
    keeps(&app, &kinds, &["CHALLENGE/sent"], app.register(EMAIL, PASSWORD)).await.ok();
}

#[tokio::test]
async fn changing_an_account_keeps_later_fields_with_what_they_describe() {
    let app = TestApp::with(&format!("{PASSKEY_SETTINGS}\n{NO_LIMITS}")).await;
    let tokens = app.registered(EMAIL).await;
    keeps(&app, &["USER"], &[], app.change(&tokens, json!({"nickname": "Ana"}))).await.ok();
    keeps(&app, &["SESSION", "SESSION#TOKEN#"], &[], app.refresh(&tokens)).await.ok();

    let (first, mut second) = (Passkey::default(), Passkey::default());
    app.add_passkey(&tokens, &first).await.ok();
    keeps(&app, &["USER", "USER#FACTORS"], &[], app.add_passkey(&tokens, &second)).await.ok();
    second.counter = 7;
    keeps(&app, &["USER#FACTORS"], &[], app.with_passkey(&second)).await.ok();
    let remove = app.as_member("DELETE", &format!("/auth/passkeys/{}", first.id), &tokens);
    let (_, removed) = Fate::of(&app, async { remove.await.ok() }).await;
    removed.check(&["USER#FACTORS"], &["USER#FACTORS/passkeys/0", "USER#LINEAGE/origins/1"]);
    assert!(removed.lost.contains("USER#FACTORS/passkeys/0"));
    assert_eq!(removed.moved["USER#FACTORS/passkeys/1"], "USER#FACTORS/passkeys/0");

    let authenticator =
        keeps(&app, &["USER#FACTORS"], &["USER#LINEAGE/removals"], app.add_app(&tokens)).await;
    app.second_step("code", "000000").await.await;
    keeps(&app, &["USER#GUESSES"], &[], app.second_step("code", "000000").await).await;
    let recover = app.second_step("recoveryCode", &authenticator.recovery_codes[0]).await;
    keeps(&app, &["USER#FACTORS", "USER#GUESSES"], &["USER#GUESSES/lock"], recover).await.ok();

    let attach = app.attach(&tokens, "later@example.com").await;
    let (_, changed) = Fate::of(&app, async { attach.await.ok() }).await;
    changed.check(
        &["USER"],
        &["USER/email", "USER#LINEAGE/origins", "USER#LINEAGE/removals", "CHALLENGE/codes/0/counted"],
    );
    assert!(changed.lost.contains("USER/email/target"), "another address inherits nothing");
}

#[tokio::test]
async fn chats_bounces_and_jobs_keep_later_fields() {
    let down = Server::start(axum::Router::new()).await;
    let app = TestApp::with(&format!("webhook.url = \"{}\"", down.url)).await;
    app.tell_bot(77, 1, "/start").await.ok();
    let talk = ["TELEGRAM#CHAT", "TELEGRAM#PACE"];
    keeps(&app, &talk, &["TELEGRAM#CHAT/step"], app.tell_bot(77, 2, EMAIL)).await.ok();

    app.send(OTHER_PHONE, "signup").await;
    app.proof(PHONE, "signup").await;
    keeps(&app, &["JOB", "PREFIX", "GUARD", "STATISTICS#seen"], &[], app.work()).await;

    let mut hooks = Lambda::start("hooks", &app.variables).await;
    hooks.invoke(bounce_of(EMAIL)).await;
    keeps(&app, &[], &[], hooks.invoke(bounce_of(EMAIL))).await;
    assert!(
        table(&app).await.iter().any(|item| kind(item) == "TARGET#SUPPRESSED" && item.contains_key(LATER))
    );
}

#[tokio::test]
async fn an_item_of_a_later_format_is_neither_used_nor_changed_and_other_kinds_go_on() {
    let app = TestApp::with(NO_LIMITS).await;
    let (tokens, sent) = (app.sign_in(EMAIL).await, app.send(PHONE, "login").await);
    let use_of = |kind: &str| match kind {
        "CHALLENGE" => app.guess(&sent.id, &sent.code),
        "TARGET#STATE" => app.request(about(EMAIL, "login")),
        "USER" => app.change(&tokens, json!({"nickname": "Ana"})),
        _ => app.refresh(&tokens),
    };
    for raised in ["CHALLENGE", "TARGET#STATE", "USER", "SESSION", "SESSION#TOKEN#"] {
        let of_kind = async || Vec::from_iter(table(&app).await.into_iter().filter(|it| kind(it) == raised));
        let ours = of_kind().await;
        for mut item in ours.clone() {
            item.insert("v".to_owned(), N("2".into()));
            put(&app, item).await;
        }
        let later = of_kind().await;
        assert_eq!(use_of(raised).await.status, 503, "{raised}");
        assert_eq!(of_kind().await, later);
        if !["USER", "SESSION"].contains(&raised) {
            app.me(&tokens).await.ok();
        }
        for item in ours {
            put(&app, item).await;
        }
    }
    use_of("CHALLENGE").await.ok();
    assert!(table(&app).await.iter().all(|item| item["v"] == N("1".into())));
}

#[test]
fn raising_one_kind_leaves_its_older_items_and_every_other_kind_as_they_were() {
    let fixture: Value = serde_json::from_str(include_str!("../fixtures/format-1.json")).unwrap();
    let items: Vec<serde_dynamo::Item> = serde_json::from_value(fixture["items"].clone()).unwrap();
    for place in 0..FORMATS.0.len() {
        let mut kinds = FORMATS.0.to_vec();
        kinds[place].version += 1;
        let next = Formats(&kinds);
        for mut item in items.iter().cloned().map(Item::from) {
            let is_raised = FORMATS.kind_of(&key(&item)).unwrap() == FORMATS.0[place];
            assert!(next.can_read(&item));
            let written = next.version_of(&key(&item));
            item.insert("v".to_owned(), N(written.to_string()));
            assert_eq!((next.can_read(&item), FORMATS.can_read(&item)), (true, !is_raised));
            item.insert("v".to_owned(), N((written + 1).to_string()));
            assert!(!next.can_read(&item));
        }
    }
}
