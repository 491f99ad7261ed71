//! Many people at once, on a store with DynamoDB's latency and conflicts; and what one of them costs.

use countersign_tests::*;
use futures_util::{StreamExt, stream};

const BROWSER: &str = "Mozilla/5.0 (Linux; Android 10; K) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Mobile Safari/537.36";
const PEOPLE: usize = 200;
/// As many as an unoptimised build serves within its time-outs, beside other tests.
const AT_ONCE: usize = 10;

/// Everyone asks for a code, and then gives it by their target. Gives the conflicts.
async fn serve(settings: &str, target: fn(usize) -> String, ip: fn(usize) -> String) -> usize {
    let app = TestApp::with(settings).await;
    app.aws.add_latency_and_conflicts();
    let person = async |n: usize| {
        let body = about(&target(n), "signup");
        app.from_ip(&ip(n), app.request(body.clone())).await.ok();
        let messages = Call(app.call("GET", "/dev/messages").0.query(&[("to", target(n))])).await.ok();
        app.from_ip(&ip(n), app.verify(with(body, "code", code_in(text(&messages[0]["text"]))))).await.ok();
    };
    stream::iter(0..PEOPLE).for_each_concurrent(AT_ONCE, person).await;
    app.aws.conflicts()
}

fn own_network(n: usize) -> String {
    format!("10.0.{n}.1")
}

#[tokio::test]
async fn a_crowd_by_mail_never_conflicts() {
    assert_eq!(serve("", |n| format!("p{n}@example.com"), own_network).await, 0);
}

#[tokio::test]
async fn a_crowd_in_one_country_never_conflicts() {
    assert_eq!(serve("", |n| format!("+447{}123456", 700 + n + usize::from(n >= 81)), own_network).await, 0);
}

#[tokio::test]
async fn a_crowd_in_one_range_never_conflicts() {
    assert_eq!(serve("", |n| format!("+447400{n:03}123"), own_network).await, 0);
}

#[tokio::test]
async fn a_crowd_on_one_network_never_conflicts() {
    let roomy = "limits.per_ip = [{ max = 200, seconds = 3600 }]";
    assert_eq!(serve(roomy, |n| format!("p{n}@example.com"), |_| "192.0.2.1".into()).await, 0);
}

#[tokio::test]
async fn transactions_that_meet_on_an_item_do_conflict() {
    let app = TestApp::start().await;
    let sent = app.send(PHONE, "signup").await;
    app.aws.add_latency_and_conflicts();
    let replies = in_parallel((0..5).map(|_| app.guess(&sent.id, &wrong(&sent.code)))).await;
    assert!(count(&replies, "OTP_INVALID_CODE") == 5 && app.aws.conflicts() > 0);
}

#[tokio::test]
async fn budgets_whose_last_places_lie_in_different_shards_are_spent_to_the_last_and_no_further() {
    let app = TestApp::with(&format!("guard = {{ per_day = 300, per_hour = 150, countries.GB.per_day = 5, prefix.enabled = false }}\n{NO_LIMITS}")).await;
    app.aws.add_latency_and_conflicts();
    let sent = async |count: usize, phone: fn(usize) -> String| {
        let calls = stream::iter(0..count).map(|n| app.request(about(&phone(n), "signup")).into_future());
        let replies: Vec<Reply> = calls.buffer_unordered(AT_ONCE).collect().await;
        assert!(replies.iter().all(|reply| [200, 429].contains(&reply.status)), "{replies:?}");
        countersign_tests::count(&replies, "ok")
    };
    assert_eq!(sent(142, |n| format!("+12015550{n:03}")).await, 142);
    assert_eq!(sent(9, |n| format!("+447400123{n:03}")).await, 5);
    assert_eq!(sent(20, |n| format!("+12015551{n:03}")).await, 3);
}

#[tokio::test]
async fn requests_that_lose_a_race_cost_their_network_and_the_budget_nothing() {
    let app = TestApp::with("limits.per_ip = [{ max = 9, seconds = 60 }]\nguard.per_day = 9").await;
    app.aws.add_latency_and_conflicts();
    assert_eq!(count(&in_parallel((0..8).map(|_| app.request(about(PHONE, "signup")))).await, "ok"), 1);
    assert_eq!(app.items("CHALLENGE#").await.len(), 1);
    let others = in_parallel((0..8).map(|n| app.request(about(&format!("+44740012300{n}"), "signup")))).await;
    assert_eq!(count(&others, "ok"), 8);
}

#[tokio::test]
async fn a_verification_by_sms_stays_within_its_calls_round_trips_and_units() {
    for (guard, key, last_calls, writes, reads) in [
        ("adaptive = \"off\"", None, 1, 15.0, 5.0),
        ("adaptive = \"block\"", None, 1, 15.0, 7.0),
        ("adaptive = \"block\"", Some("k"), 2, 16.0, 7.0),
        // So small a budget is read in all of its shards.
        ("countries.GB.per_hour = 50", Some("k"), 2, 16.0, 14.0),
    ] {
        let app = TestApp::with(&format!("default_region = \"GB\"\nguard.{guard}")).await;
        app.proof(OTHER_PHONE, "signup").await;
        app.work().await;
        let browser = |call: Call| {
            let call = app.from_ip("203.0.113.129", call).header("accept-language", "en-GB,en;q=0.9");
            key.iter().fold(call.header("user-agent", BROWSER), |call, key| call.key(key))
        };
        // The read; the network, the budget and the challenge; the state; the dispatch and any key's reply.
        let groups = [1, 3, 1, last_calls];
        let request = app.aws.in_round_trips(&groups, browser(app.request(about(PHONE, "signup"))));
        let (reply, asked) = app.aws.units_of(request).await;
        let guess = browser(app.guess(text(&reply.ok()["challengeId"]), &app.code(PHONE).await));
        let (reply, checked) = app.aws.units_of(guess).await;
        reply.ok();
        assert_eq!((asked.calls, checked.calls), (5 + last_calls, 2), "{guard}");
        assert!(asked.write > 0.0 && asked.write + checked.write <= writes, "{asked:?} {checked:?}");
        assert!(asked.read > 0.0 && asked.read + checked.read <= reads, "{asked:?} {checked:?}");
    }
}

#[tokio::test]
async fn a_request_that_meets_a_spent_budget_stores_no_challenge() {
    for per_day in [3, 40] {
        // Of two shards, the larger budget is read in only one until that nears its end.
        let app = TestApp::with(&format!("guard = {{ per_day = {per_day}, shards = 2 }}\n{NO_LIMITS}")).await;
        for n in 0..per_day {
            app.request(about(&format!("+447400123{n:03}"), "signup")).await.ok();
        }
        app.aws.take_calls();
        app.request(about(PHONE, "signup")).await.refused(429, "OTP_RATE_LIMIT");
        assert!(app.aws.take_calls().iter().all(|call| !call.body.contains("CHALLENGE#")));
    }
}
