//! No message leaves uncounted: notices and reroutes meet limits as codes do.

use countersign_tests::*;
use serde_json::{Value, json};

use crate::pumping::at_midnight;
use crate::receipts::from_meta;

const DAY: u32 = 86_400;

/// Causes two notices, of two kinds.
async fn add_and_remove_a_passkey(app: &TestApp, tokens: &Value) {
    let passkey = Passkey::default();
    app.add_passkey(tokens, &passkey).await.ok();
    app.as_member("DELETE", &format!("/auth/passkeys/{}", passkey.id), tokens).await.ok();
}

async fn notices(app: &TestApp, target: &str) -> usize {
    let messages = app.messages(target).await;
    messages.iter().filter(|message| text(&message["text"]).contains("wasn't you, contact us")).count()
}

#[tokio::test]
async fn repeats_of_a_notice_merge_into_one_that_comes_later() {
    let app = at_midnight(PASSKEY_SETTINGS).await;
    let tokens = app.sign_in(PHONE).await;
    for _ in 0..20 {
        add_and_remove_a_passkey(&app, &tokens).await;
        assert_eq!(notices(&app, PHONE).await, 2);
        app.advance(1).await;
    }
    for _ in 0..3 {
        app.advance(15 * 60).await;
        assert_eq!(notices(&app, PHONE).await, 4);
    }
    assert_eq!(app.items("JOB#").await, [] as [Value; 0]);
}

#[tokio::test]
async fn a_target_gets_five_notices_of_a_kind_in_a_day_and_another_kind_still_comes() {
    let app = at_midnight(PASSKEY_SETTINGS).await;
    let mut tokens = app.registered(EMAIL).await;
    for _ in 0..7 {
        app.advance(15 * 60).await;
        tokens = app.login(EMAIL, PASSWORD).await.ok();
        add_and_remove_a_passkey(&app, &tokens).await;
        app.work().await;
    }
    assert_eq!(notices(&app, EMAIL).await, 10);
    app.change(&tokens, json!({"password": OTHER_PASSWORD})).await.ok();
    assert!(app.last_text(EMAIL).await.contains("password was changed"));
}

#[tokio::test]
async fn a_stranger_who_spends_every_budget_does_not_silence_an_owner() {
    for (budget, [stranger, owner]) in [
        ("guard.per_day = 5", [OTHER_PHONE, PHONE]),
        ("guard.countries.GB.per_day = 5", [OTHER_PHONE, PHONE]),
        ("guard.mail_per_day = 5", ["stranger@example.com", EMAIL]),
    ] {
        let app = at_midnight(&format!("{PASSKEY_SETTINGS}\n{budget}")).await;
        for _ in 0..4 {
            let tokens = app.sign_in(stranger).await;
            for _ in 0..5 {
                add_and_remove_a_passkey(&app, &tokens).await;
            }
            app.work().await;
            app.advance(15 * 60).await;
        }
        // The first of each kind, and one more from the fifth that later notices have.
        assert_eq!(notices(&app, stranger).await, 3, "{budget}");
        let tokens = app.sign_in(owner).await;
        app.request(about(stranger, "2fa")).await.refused(429, "OTP_RATE_LIMIT");
        add_and_remove_a_passkey(&app, &tokens).await;
        assert_eq!(notices(&app, owner).await, 2, "{budget}");
    }
}

#[tokio::test]
async fn a_notice_waits_for_a_spent_budget_and_one_that_was_declined_costs_nothing() {
    let app = at_midnight(&format!("{PASSKEY_SETTINGS}\nguard.per_day = 2")).await;
    let (first, second) = (app.sign_in(PHONE).await, app.sign_in(OTHER_PHONE).await);
    app.aws.fail("Publish", 1, Fault::ServerError);
    app.add_passkey(&first, &Passkey::default()).await.ok();
    assert_eq!(notices(&app, PHONE).await, 0);
    app.advance(5).await;
    assert_eq!(notices(&app, PHONE).await, 1);
    // Two first notices and one later one fit in a day.
    add_and_remove_a_passkey(&app, &second).await;
    assert_eq!(notices(&app, OTHER_PHONE).await, 2);
    app.as_member("DELETE", "/auth/me", &first).await.ok();
    assert_eq!(notices(&app, PHONE).await, 1);
    app.advance(DAY + 300).await;
    assert!(app.last_text(PHONE).await.contains("deleted"));
}

#[tokio::test]
async fn nothing_that_waits_goes_to_a_country_that_is_no_longer_allowed() {
    let folder = tempfile::tempdir().unwrap();
    let start = |more: &str| {
        let settings = format!("{PASSKEY_SETTINGS}\ncontexts.later.dispatch = \"queued\"\n{more}");
        Setup::new(&settings).data(folder.path()).start()
    };
    let before = start("").await;
    before.add_passkey(&before.sign_in(PHONE).await, &Passkey::default()).await.ok();
    before.request(about(PHONE, "later")).await.ok();
    assert_eq!(before.items("JOB#").await.len(), 2);
    drop(before);
    let app = start("allowed_countries = [\"US\"]").await;
    app.advance(120).await;
    assert_eq!((app.messages(PHONE).await, app.items("JOB#").await), (Vec::new(), Vec::new()));
}

#[tokio::test]
async fn a_reroute_does_not_overdraw_a_budget() {
    let carriers = Carriers::start().await;
    let settings =
        "channels.whatsapp = [\"meta\", \"twilio\"]\nguard.per_day = 3\nwebhook.url = \"CARRIERS/webhook\"";
    let app = carriers.setup(settings).start().await;
    for phone in [PHONE, OTHER_PHONE] {
        app.request(with(about(phone, "signup"), "channel", "whatsapp")).await.ok();
    }
    for message in carriers.take() {
        let failed = json!({"id": message.id, "status": "failed", "errors": [{"code": 131026}]});
        from_meta(&app, META_APP_SECRET, failed).await.ok();
        app.work().await;
    }
    let [rerouted, event] = carriers.take().try_into().unwrap();
    assert_eq!((rerouted.by, &event.body["data"]["reason"]), ("twilio", &json!("budget")));
    app.request(about("+447400123458", "signup")).await.refused(429, "OTP_RATE_LIMIT");
}

#[tokio::test]
async fn one_account_spends_only_an_eighth_of_the_budget_for_second_factors_whatever_its_phone() {
    let app = at_midnight("guard.countries.GB.per_day = 200").await;
    app.with_second_factor(EMAIL, PHONE).await;
    let stranger = app.with_second_factor("stranger@example.com", OTHER_PHONE).await;
    let login = || app.login("stranger@example.com", PASSWORD);
    app.aws.fail("Publish", 1, Fault::ServerError);
    login().await.refused(502, "OTP_DELIVERY_FAILED");
    for _ in 0..5 {
        login().await.ok();
        app.advance(30).await;
    }
    login().await.refused(429, "OTP_RATE_LIMIT");
    app.attach(&stranger, "+447400123458").await.await.ok();
    login().await.refused(429, "OTP_RATE_LIMIT");
    app.finish(&app.login(EMAIL, PASSWORD).await.ok(), &app.code(PHONE).await).await.ok();
    app.advance(DAY + 300).await;
    login().await.ok();
}

#[tokio::test]
async fn a_phone_gets_no_new_share_with_a_new_account() {
    let app = at_midnight("guard.countries.GB.per_day = 200").await;
    let first = app.with_second_factor(EMAIL, PHONE).await;
    for _ in 0..5 {
        app.login(EMAIL, PASSWORD).await.ok();
        app.advance(30).await;
    }
    app.as_member("DELETE", "/auth/me", &first).await.ok();
    app.work().await;
    app.advance(3600).await;
    app.with_second_factor(EMAIL, PHONE).await;
    app.login(EMAIL, PASSWORD).await.refused(429, "OTP_RATE_LIMIT");
}

#[tokio::test]
async fn one_member_spends_only_an_eighth_of_the_budget_for_adding_phones() {
    let app = at_midnight("guard.per_hour = 200").await;
    let (stranger, member) = (app.sign_in("stranger@example.com").await, app.sign_in(EMAIL).await);
    let add =
        |n: usize, tokens| app.request(about(&format!("+44740012300{n}"), "signup")).bearer(access(tokens));
    for n in 0..5 {
        add(n, &stranger).await.ok();
    }
    add(5, &stranger).await.refused(429, "OTP_RATE_LIMIT");
    add(5, &member).await.ok();
}

/// The product's Rust files that hold one of `needles`, each with how often.
fn places_with(needles: &[&str]) -> Vec<String> {
    let found = |(path, source): (String, String)| {
        let times: usize = needles.iter().map(|needle| source.matches(needle).count()).sum();
        (times > 0).then(|| format!("{path} {times}"))
    };
    ["accounts", "delivery", "functions", "shared"]
        .into_iter()
        .flat_map(rust_sources)
        .filter_map(found)
        .collect()
}

/// A new way to the outside fails this test until someone has decided whether it carries a message.
#[test]
fn every_place_that_reaches_a_provider_is_listed_and_lies_behind_the_gate() {
    let connections = [
        "https::post(",
        "https::get(",
        "reqwest::Client",
        "Client::builder(",
        "Client::new(",
        "Client::from_conf(",
        "lettre::transport",
    ];
    let outside: Vec<String> = places_with(&connections)
        .into_iter()
        .filter(|it| !it.starts_with("delivery/src/providers/"))
        .collect();
    let carry_no_paid_message = [
        "accounts/src/sign_in/key_set.rs 1",  // Google's and Apple's keys
        "delivery/src/https.rs 1",            // the HTTP client itself
        "delivery/src/standard_webhook.rs 1", // the team's webhook, and what the `http` provider calls
        "delivery/src/telegram.rs 1",         // the bot's replies, which are free
        "delivery/src/turnstile.rs 1",
        "functions/admin/src/ses_list.rs 1", // SES's list of bounces
        "shared/runtime/src/aws.rs 1",       // Secrets Manager
        "shared/runtime/src/aws_http.rs 1",  // the SDK's HTTP client
        "shared/store/src/lib.rs 1",         // DynamoDB
    ];
    assert_eq!(outside, carry_no_paid_message);

    // Providers are private to `delivery`, which calls them in one place.
    let delivery = std::fs::read_to_string(repository().join("delivery/src/lib.rs")).unwrap();
    assert!(delivery.contains("\nmod providers;"));
    assert_eq!(places_with(&[".send(&message)", ".send(message)"]), ["delivery/src/lib.rs 1"]);
    // Only two functions lead there, and each takes a `Cleared`.
    let functions = delivery.split(" fn ").skip(1);
    let callers = |callee: &str| -> Vec<&str> {
        functions.clone().filter(|it| it.contains(callee)).map(|it| it.lines().next().unwrap()).collect()
    };
    assert!(matches!(callers(".send(&message)")[..], [only] if only.starts_with("try_in_turn")));
    assert!(matches!(callers(".try_in_turn(")[..], [only] if only.starts_with("try_until_taken")));
    assert_eq!(
        Vec::from_iter(callers(".try_until_taken(").iter().map(|it| it.contains(": Cleared<"))),
        [true; 2]
    );

    // Only the gate makes one: for a notice, a queued code, a reroute and an inline code.
    let gate = std::fs::read_to_string(repository().join("shared/engine/src/gate.rs")).unwrap();
    assert!(
        gate.contains("pub struct Cleared<T>(T);") && gate.contains("pub(crate) struct Pass {\n    refunds")
    );
    let senders =
        ["notices.rs 1", "queued.rs 2", "requests.rs 1"].map(|it| format!("shared/engine/src/{it}"));
    assert_eq!(places_with(&["pass.clear(", "?.clear("]), senders);
}
