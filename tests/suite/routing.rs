//! Learned routing, resends by another route, `auto`, Telegram's Gateway and spend, through the whole service.

use std::collections::BTreeMap;

use aws_lc_rs::{digest, hmac};
use countersign_tests::*;
use rules::history::Route;
use rules::route_counts::RouteCounts;
use rules::routing::{Offer, order};
use rules::target::Channel;
use rules::time::Timestamp;
use serde_json::{Value, json};

use crate::receipts::{from_meta, from_twilio};

/// The cheap route is `sns`, and it is listed second.
pub const TWO_ROUTES: &str = r#"
    routing.strategy = "learned"
    channels.sms = ["log", "sns"]
    prices.sms = { log.default = 0.05, sns = { default = 0.09, gb = 0.02 } }
    contexts.signup.cooldown_seconds = 0
    limits = { per_ip = [], per_target = [] }
    guard.prefix.enabled = false"#;
const AUTO: &str = r#"
    routing.auto = ["telegram", "sms"]
    channels.telegram = ["telegram_gateway"]
    prices = { telegram.telegram_gateway.default = 0.01, sms.sns.default = 0.05 }
    contexts.signup.cooldown_seconds = 0
    limits = { per_ip = [], per_target = [] }"#;
const NOT_ON_TELEGRAM: &str = "+447400123459";

pub fn phone(n: usize) -> String {
    format!("+447400{n:05}0")
}

/// The provider of the latest message.
pub async fn carrier(app: &TestApp, to: &str) -> String {
    text(&app.messages(to).await.last().unwrap()["provider"]).to_owned()
}

/// The week's `counts` or `costs`, by name.
pub async fn totals(app: &TestApp, part: &str) -> BTreeMap<String, f64> {
    app.work().await;
    let hours = app.call("GET", "/admin/statistics").bearer(&app.variables["OTP_ADMIN_KEY"]).await.ok();
    let mut totals = BTreeMap::new();
    for (name, value) in hours.as_array().unwrap().iter().flat_map(|hour| hour[part].as_object().unwrap()) {
        *totals.entry(name.clone()).or_default() += value.as_f64().unwrap();
    }
    totals
}

fn by(channel: &str, phone: &str, context: &str) -> Value {
    with(about(phone, context), "channel", channel)
}

/// How many of twenty people are first sent their code by `sns`, which drops it if `drops`. All of them finish.
async fn first_by_sns(app: &TestApp, from: usize, drops: bool) -> usize {
    let mut count = 0;
    for phone in (from..from + 20).map(phone) {
        let mut sent = app.send(&phone, "signup").await;
        let is_by_sns = carrier(app, &phone).await == "sns";
        if is_by_sns && drops {
            sent = app.send(&phone, "signup").await;
            assert_eq!(carrier(app, &phone).await, "log");
        }
        app.guess(&sent.id, &sent.code).await.ok();
        count += usize::from(is_by_sns);
    }
    app.work().await;
    app.advance(300).await;
    count
}

#[tokio::test]
async fn a_cheap_route_that_drops_codes_is_left_and_announced_once() {
    for dispatch in ["inline", "queued"] {
        let carriers = Carriers::start().await;
        let settings = format!(
            "{TWO_ROUTES}\ncontexts.signup.dispatch = \"{dispatch}\"\nwebhook.url = \"CARRIERS/webhook\""
        );
        let app = carriers.setup(&settings).start().await;
        assert!(first_by_sns(&app, 0, true).await >= 14);
        assert!(first_by_sns(&app, 20, true).await <= 8);
        let mut events = carriers.take();
        events.retain(|event| event.body["type"] == "route.collapsed");
        let [event] = events.try_into().unwrap();
        assert_eq!(event.body["data"], json!({"country": "GB", "channel": "sms", "provider": "sns"}));
        let counts = totals(&app, "counts").await;
        assert_eq!((counts["verified|sms|GB|log"], counts.get("verified|sms|GB|sns")), (40.0, None));
    }
    let alarm = logs().lines().find(|line| line.contains("\"RouteCollapsed\":1")).map(str::to_owned).unwrap();
    assert!(
        ["\"country\":\"GB\"", "\"channel\":\"sms\"", "\"provider\":\"sns\""]
            .iter()
            .all(|it| alarm.contains(it))
    );
}

#[tokio::test]
async fn the_listed_order_holds_for_every_send_and_nothing_is_learnt() {
    let app = TestApp::with(&TWO_ROUTES.replace("learned", "listed")).await;
    for _ in 0..3 {
        app.send(PHONE, "signup").await;
        assert_eq!(carrier(&app, PHONE).await, "log");
    }
    assert_eq!(app.items("ROUTES#").await, [] as [Value; 0]);
}

#[test]
fn with_no_prices_and_no_counts_the_listed_order_holds() {
    let route = |provider: &str| Route { provider: provider.to_owned(), channel: Channel::Sms };
    let offers = ["b", "c", "a"].map(|name| Offer { route: route(name), price: None });
    let led = |draw| order(&offers, &RouteCounts::default(), Some(draw), Timestamp(0));
    assert_eq!([led(0.5), led(0.04)], [["b", "c", "a"].map(route), ["a", "b", "c"].map(route)]);
}

#[tokio::test]
async fn an_earlier_code_is_credited_to_the_route_that_carried_it() {
    let app = TestApp::with(&format!("{TWO_ROUTES}\ncontexts.signup.keep_earlier_codes = true")).await;
    let (first, by_first) = (app.send(PHONE, "signup").await, carrier(&app, PHONE).await);
    app.send(PHONE, "signup").await;
    assert_ne!(carrier(&app, PHONE).await, by_first);
    app.guess(&first.id, &first.code).await.ok();
    assert_eq!(totals(&app, "counts").await[&format!("verified|sms|GB|{by_first}")], 1.0);
}

#[tokio::test]
async fn learning_adds_no_call_and_no_write_unit_to_a_first_send_or_its_check() {
    let mut costs = Vec::new();
    for strategy in ["listed", "learned"] {
        let settings = format!(
            "default_region = \"GB\"\nrouting.strategy = \"{strategy}\"\nchannels.sms = [\"sns\", \"log\"]"
        );
        let app = TestApp::with(&settings).await;
        let (reply, asked) = app.aws.units_of(app.request(about(PHONE, "signup"))).await;
        let guess = app.guess(text(&reply.ok()["challengeId"]), &app.code(PHONE).await);
        let (_, checked) = app.aws.units_of(guess).await;
        costs.push((asked.write, checked.write, checked.calls));
        app.aws.take_calls();
        app.request(about(OTHER_PHONE, "signup")).await.ok();
        assert!(app.aws.take_calls().iter().all(|call| !call.body.contains("ROUTES#")));
    }
    assert_eq!(costs[0], costs[1]);
}

#[tokio::test]
async fn an_opt_out_moves_to_no_other_route_in_its_request_or_in_a_resend() {
    let carriers = Carriers::start().await;
    let settings = "routing.strategy = \"learned\"\nchannels.sms = [\"twilio\", \"http\"]\ncontexts.signup.cooldown_seconds = 0";
    let app = carriers.setup(&format!("{settings}\n{NO_LIMITS}")).start().await;
    let ask = async |phone| (app.request(about(phone, "signup")).await.status, carriers.one());
    for _ in 0..4 {
        carriers.answer("twilio", 400, json!({"code": 21610}));
        carriers.answer("http", 400, json!({"error": "opted_out"}));
    }
    let (_, first) = ask(PHONE).await;
    for _ in 0..3 {
        assert!(matches!(ask(PHONE).await, (403, again) if again.by == first.by));
    }

    // A fraud block that comes later, by a receipt.
    let carriers = Carriers::start().await;
    let app = carriers.setup(&format!("{settings}\n{NO_LIMITS}")).start().await;
    let ask = async || (app.request(about(PHONE, "signup")).await.ok(), carriers.one()).1;
    let by_twilio = match ask().await {
        message if message.by == "twilio" => message,
        _ => ask().await,
    };
    from_twilio(&app, &by_twilio.id, "failed", "30450").await;
    assert_eq!([ask().await.by, ask().await.by], ["twilio"; 2]);
}

#[tokio::test]
async fn auto_says_where_the_code_went_and_those_not_on_telegram_get_a_text() {
    let app = TestApp::with(AUTO).await;
    let channel = async |body| app.request(body).await.ok()["channel"].clone();
    for _ in 0..4 {
        assert_eq!(channel(by("auto", NOT_ON_TELEGRAM, "signup")).await, "sms");
    }
    assert_eq!(channel(by("telegram", NOT_ON_TELEGRAM, "signup")).await, "sms");
    assert_eq!(channel(by("auto", EMAIL, "signup")).await, "email");
    assert_eq!(channel(with(by("auto", OTHER_PHONE, "signup"), "bind", "Pay 5")).await, "sms");
    let sent = app.send_with(by("auto", PHONE, "signup")).await;
    assert_eq!(claims(&app.guess(&sent.id, &sent.code).await.ok()["proof"])["channel"], "telegram");
    let (counts, costs) = (totals(&app, "counts").await, totals(&app, "costs").await);
    assert_eq!(counts["delivered|telegram|GB|telegram_gateway"], 1.0);
    assert_eq!(
        (costs["sent|telegram|GB|telegram_gateway"], (100.0 * costs["sent|sms|GB|sns"]).round()),
        (0.01, 30.0)
    );
}

#[tokio::test]
async fn auto_in_a_known_only_context_answers_the_same_for_everyone() {
    let app = TestApp::with(AUTO).await;
    for known in [PHONE, NOT_ON_TELEGRAM] {
        app.sign_in(known).await;
    }
    for phone in [PHONE, NOT_ON_TELEGRAM, OTHER_PHONE] {
        assert_eq!(app.request(by("auto", phone, "password_reset")).await.ok()["channel"], "auto");
    }
    assert_eq!(
        [carrier(&app, PHONE).await, carrier(&app, NOT_ON_TELEGRAM).await],
        ["telegram_gateway", "sns"]
    );
    assert_eq!(app.messages(OTHER_PHONE).await, [] as [Value; 0]);
}

#[tokio::test]
async fn a_code_that_whatsapp_could_not_deliver_goes_by_the_next_of_autos_channels() {
    let carriers = Carriers::start().await;
    let app = carriers
        .setup("routing.auto = [\"whatsapp\", \"sms\"]\nchannels.whatsapp = [\"meta\"]")
        .start()
        .await;
    let reply = app.request(by("auto", PHONE, "signup")).await.ok();
    let failed = json!({"id": carriers.one().id, "status": "failed", "errors": [{"code": 131026}]});
    from_meta(&app, META_APP_SECRET, failed).await.ok();
    let verified = app.guess(text(&reply["challengeId"]), &app.code(PHONE).await).await.ok();
    assert_eq!([&reply["channel"], &claims(&verified["proof"])["channel"]], ["whatsapp", "sms"]);
}

#[tokio::test]
async fn a_refund_from_telegram_counts_once_and_only_if_it_is_signed_and_recent() {
    let app = TestApp::with(AUTO).await;
    app.send_with(by("telegram", PHONE, "signup")).await;
    let id = app.items("DISPATCH#").await[0]["messageId"].clone();
    let report = |token: &str, age: i64| {
        let body = json!({"request_id": id, "is_refunded": true, "delivery_status": {"status": "expired"}});
        let (at, key) =
            (app.started_at.epoch_seconds() - age, digest::digest(&digest::SHA256, token.as_bytes()));
        let tag =
            hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key.as_ref()), format!("{at}\n{body}").as_bytes());
        let hex: String = tag.as_ref().iter().map(|byte| format!("{byte:02x}")).collect();
        let call = app.call("POST", "/receipts/telegram").header("x-request-timestamp", &at.to_string());
        call.header("x-request-signature", &hex).body(body.to_string())
    };
    let token = &app.variables["TELEGRAM_GATEWAY_TOKEN"];
    for refused in [report("another token", 0), report(token, 3600), report(token, -3600)] {
        refused.await.refused(403, "AUTH_FORBIDDEN");
    }
    assert_eq!(totals(&app, "costs").await.values().sum::<f64>(), 0.01);
    for _ in 0..2 {
        report(token, 0).await.ok();
    }
    assert_eq!(totals(&app, "costs").await.values().sum::<f64>(), 0.0);
}

#[tokio::test]
async fn twilios_auto_follows_ours_and_its_approval_counts_as_verified() {
    let app = TestApp::with(AUTO).await;
    let post = async |path: &str, form: &[(&str, &str)]| {
        let call = app.call("POST", &format!("/v2/Services/VA{}/Verifications{path}", "1".repeat(32))).0;
        Call(call.basic_auth("AC1", Some(&app.variables["OTP_TWILIO_COMPAT_KEY"])).form(form)).await.ok()
    };
    let started = post("", &[("To", PHONE), ("Channel", "auto")]).await;
    assert_eq!(started["channel"], "telegram");
    post(&format!("/{}", text(&started["sid"])), &[("Status", "approved")]).await;
    assert_eq!(totals(&app, "counts").await["verified|telegram|GB|telegram_gateway"], 1.0);
}

#[tokio::test]
async fn a_senseless_price_or_choice_stops_start_up_with_its_name() {
    for (settings, name) in [
        ("prices.sms.sns.GB = -0.01", "prices.sms.sns.GB"),
        ("prices.sms.sns.default = nan", "prices.sms.sns.default"),
        ("prices.sms.sns.default = inf", "prices.sms.sns.default"),
        ("prices.sms.sns.default = \"5c\"", "prices.sms.sns.default"),
        ("prices.sms.sns.UK = 0.01", "prices.sms.sns.UK"),
        ("prices.sms.sns = { GB = 1, gb = 2 }", "prices.sms.sns.gb"),
        ("prices.sms.vonage.GB = 0.01", "vonage"),
        ("prices.fax.sns.GB = 0.01", "fax"),
        ("prices.whatsapp.sns.GB = 0.01", "prices.whatsapp.sns"),
        ("routing.auto = []", "routing.auto"),
        ("routing.auto = [\"email\"]", "routing.auto"),
        ("routing.strategy = \"cheapest\"", "routing.strategy"),
        ("channels.telegram = [\"twilio\"]", "channels.telegram"),
    ] {
        let reason = Setup::new(settings).refusal().await;
        assert!(reason.contains(name), "{settings}: {reason}");
    }
}
