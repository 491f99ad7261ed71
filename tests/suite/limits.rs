//! Rolling windows and the failure lock.

use countersign_tests::*;

const HOUR: u32 = 3600;

fn someone(n: usize) -> serde_json::Value {
    about(&format!("person{n}@example.com"), "signup")
}

#[tokio::test]
async fn a_target_has_rolling_windows_across_contexts() {
    let app = TestApp::start().await;
    for context in ["signup", "login", "2fa"] {
        app.request(about(PHONE, context)).await.ok();
        app.advance(100).await;
    }
    assert_eq!(app.request(about(PHONE, "signup")).await.refused(429, "OTP_RATE_LIMIT")["retryAfter"], 600);
    app.advance(600).await;
    app.request(about(PHONE, "signup")).await.ok();
    assert_eq!(app.request(about(PHONE, "login")).await.refused(429, "OTP_RATE_LIMIT")["retryAfter"], 100);
    app.advance(100).await;
    app.request(about(PHONE, "login")).await.ok();
    app.advance(1000).await;
    assert_eq!(app.request(about(PHONE, "login")).await.refused(429, "OTP_RATE_LIMIT")["retryAfter"], 1600);
}

#[tokio::test]
async fn forged_headers_change_no_limit() {
    let app = TestApp::with("[limits]\nper_ip = [{ max = 2, seconds = 60 }]").await;
    let forged = |n: usize| {
        let ip = format!("198.51.100.{n}");
        app.request(someone(n))
            .header("x-forwarded-for", &ip)
            .header("x-client-ip", &ip)
            .header("x-api-key", "wrong")
    };
    forged(1).await.ok();
    app.advance(10).await;
    forged(2).await.ok();
    assert_eq!(forged(3).await.refused(429, "OTP_RATE_LIMIT")["retryAfter"], 50);
    app.from_ip("198.51.100.3", app.request(someone(3))).await.ok();
    app.advance(50).await;
    forged(4).await.ok();
    forged(5).await.refused(429, "OTP_RATE_LIMIT");
}

#[tokio::test]
async fn ipv6_is_limited_by_its_64_and_mapped_ipv4_as_ipv4() {
    let app = TestApp::with("[limits]\nper_ip = [{ max = 1, seconds = 60 }]").await;
    let cases = [
        ("2001:db8:0:1::1", 200),
        ("2001:db8:0:1:ffff::2", 429),
        ("2001:db8:0:2::1", 200),
        ("192.0.2.1", 200),
        ("::ffff:192.0.2.1", 429),
        ("::ffff:192.0.2.2", 200),
    ];
    for (n, (ip, status)) in cases.into_iter().enumerate() {
        assert_eq!(app.from_ip(ip, app.request(someone(n))).await.status, status, "{ip}");
    }
}

#[tokio::test]
async fn verifies_by_target_have_a_count_of_their_own() {
    let app = TestApp::with("[limits]\nper_ip = [{ max = 2, seconds = 60 }]").await;
    let sent = app.send(PHONE, "signup").await;
    app.verify(with(someone(1), "code", "0")).await.refused(404, "OTP_NOT_FOUND");
    app.verify(with(about(PHONE, "signup"), "code", "0")).await.refused(400, "OTP_INVALID_CODE");
    app.verify(with(about(PHONE, "signup"), "code", &*sent.code)).await.refused(429, "OTP_RATE_LIMIT");
    app.request(someone(2)).await.ok();
    app.guess(&sent.id, &sent.code).await.ok();
}

#[tokio::test]
async fn a_counter_stays_small_whatever_its_limit_and_history() {
    let app = TestApp::with("[limits]\nper_ip = [{ max = 100000, seconds = 5000 }]").await;
    for (n, step) in [1, 1, 1, 1, 6000, 1].into_iter().enumerate() {
        app.request(someone(n)).await.ok();
        app.advance(step).await;
    }
    let counter = app.items("COUNT#sends").await.remove(0);
    assert_eq!(
        counter.as_object().unwrap().keys().filter(|name| name.starts_with("t1")).count(),
        1,
        "{counter}"
    );
}

async fn fail(app: &TestApp, times: usize) {
    for _ in 0..times {
        let sent = app.send(PHONE, "signup").await;
        app.guess(&sent.id, &wrong(&sent.code)).await.refused(400, "OTP_INVALID_CODE");
    }
}

async fn locking_after_three() -> TestApp {
    TestApp::with(&format!("{NO_LIMITS}lock_after_failures = 3\n[contexts.signup]\ncooldown_seconds = 0"))
        .await
}

#[tokio::test]
async fn the_lock_outlives_codes_and_doubles_up_to_a_day() {
    let app = locking_after_three().await;
    fail(&app, 2).await;
    for hours in [1, 2, 4, 8, 16, 24, 24] {
        fail(&app, 1).await;
        assert_eq!(
            app.request(about(PHONE, "login")).await.refused(429, "OTP_LOCKED")["retryAfter"],
            hours * HOUR
        );
        app.advance(hours * HOUR).await;
    }
    let sent = app.send(PHONE, "signup").await;
    app.guess(&sent.id, &sent.code).await.ok();
    fail(&app, 2).await;
    app.request(about(PHONE, "login")).await.ok();
}

#[tokio::test]
async fn a_locked_target_answers_right_and_wrong_codes_alike() {
    let app = locking_after_three().await;
    let sent = app.send(PHONE, "2fa").await;
    fail(&app, 3).await;
    // The hour's first refusal also makes its count.
    app.guess(&sent.id, &wrong(&sent.code)).await.refused(429, "OTP_LOCKED");
    let mut seen = Vec::new();
    for code in [sent.code.clone(), wrong(&sent.code)] {
        app.aws.take_calls();
        seen.push((app.guess(&sent.id, &code).await.refused(429, "OTP_LOCKED"), app.aws.take_operations()));
    }
    assert_eq!(seen[0], seen[1]);
}

#[tokio::test]
async fn a_right_code_or_a_quiet_day_clears_the_count() {
    let app = locking_after_three().await;
    fail(&app, 2).await;
    let sent = app.send(PHONE, "2fa").await;
    app.guess(&sent.id, &sent.code).await.ok();
    fail(&app, 2).await;
    // The day ends between the request and the guess.
    app.advance(24 * HOUR - 10).await;
    let sent = app.send(PHONE, "2fa").await;
    app.advance(10).await;
    app.guess(&sent.id, &wrong(&sent.code)).await.refused(400, "OTP_INVALID_CODE");
    fail(&app, 2).await;
    app.request(about(PHONE, "login")).await.refused(429, "OTP_LOCKED");
}

#[tokio::test]
async fn outside_development_phones_need_their_country_to_be_chosen() {
    let unchosen = Setup::new("").variable("OTP_ENV", "staging").start().await;
    let refusal = unchosen.request(about(PHONE, "signup")).await.refused(403, "OTP_DESTINATION_BLOCKED");
    assert!(text(&refusal["message"]).contains("allowed_countries"));
    unchosen.request(about(EMAIL, "signup")).await.ok();
}
