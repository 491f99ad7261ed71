//! Parallel callers.

use countersign_tests::*;

#[tokio::test]
async fn of_fifty_wrong_guesses_exactly_five_are_compared() {
    let app = TestApp::start().await;
    let sent = app.send(PHONE, "signup").await;
    let replies = in_parallel((0..50).map(|_| app.guess(&sent.id, &wrong(&sent.code)))).await;
    assert_eq!((count(&replies, "OTP_INVALID_CODE"), count(&replies, "OTP_MAX_ATTEMPTS")), (5, 45));
    assert_eq!(app.results("attempt").await.iter().filter(|it| *it == "wrong_code").count(), 5);
}

#[tokio::test]
async fn of_twenty_right_guesses_one_succeeds() {
    let app = TestApp::with("[contexts.signup]\nmax_attempts = 20").await;
    let sent = app.send(PHONE, "signup").await;
    let replies = in_parallel((0..20).map(|_| app.guess(&sent.id, &sent.code))).await;
    assert_eq!((count(&replies, "ok"), count(&replies, "OTP_ALREADY_USED")), (1, 19));
}

#[tokio::test]
async fn twenty_requests_send_one_message() {
    let app = TestApp::start().await;
    let replies = in_parallel((0..20).map(|_| app.request(about(PHONE, "signup")))).await;
    assert_eq!((count(&replies, "ok"), count(&replies, "OTP_RATE_LIMIT")), (1, 19));
    assert_eq!(app.messages(PHONE).await.len(), 1);
}

#[tokio::test]
async fn twenty_requests_with_one_key_all_get_the_one_reply() {
    let app = TestApp::with("[contexts.signup]\ncooldown_seconds = 0").await;
    let replies =
        in_parallel((0..20).map(|_| app.request(about(PHONE, "signup")).header("idempotency-key", "k")))
            .await;
    assert!(replies.iter().all(|reply| reply.status == 200 && reply.body == replies[0].body), "{replies:?}");
    assert_eq!(app.messages(PHONE).await.len(), 1);
}

#[tokio::test]
async fn the_windows_hold_across_parallel_requests() {
    let app = TestApp::with(
        "[limits]\nper_ip = [{ max = 12, seconds = 60 }]\n[contexts.signup]\ncooldown_seconds = 0",
    )
    .await;
    let one_target = in_parallel(
        (0..12).map(|n| app.from_ip(&format!("192.0.2.{n}"), app.request(about(PHONE, "signup")))),
    )
    .await;
    assert_eq!((count(&one_target, "ok"), count(&one_target, "OTP_RATE_LIMIT")), (3, 9));
    let one_ip =
        in_parallel((0..25).map(|n| app.request(about(&format!("p{n}@example.com"), "signup")))).await;
    assert_eq!((count(&one_ip, "ok"), count(&one_ip, "OTP_RATE_LIMIT")), (12, 13));
}

#[tokio::test]
async fn the_lock_holds_across_parallel_guesses_at_several_challenges() {
    let app = TestApp::with("[limits]\nlock_after_failures = 4").await;
    let sent = [app.send(PHONE, "signup").await, app.send(PHONE, "2fa").await];
    let replies = in_parallel((0..10).map(|n| app.guess(&sent[n % 2].id, &wrong(&sent[n % 2].code)))).await;
    assert_eq!((count(&replies, "OTP_INVALID_CODE"), count(&replies, "OTP_LOCKED")), (4, 6));
}

#[tokio::test]
async fn a_resend_beats_a_guess_that_was_compared_but_not_yet_committed() {
    let app = TestApp::with("[contexts.signup]\ncooldown_seconds = 0\ncode_length = 10").await;
    let first = app.send(PHONE, "signup").await;
    app.aws.fail("TransactWriteItems", 1, Fault::Hold);
    let (late, second) =
        tokio::join!(app.guess(&first.id, &first.code), app.aws.while_held(app.send(PHONE, "signup")));
    late.refused(400, "OTP_INVALID_CODE");
    app.guess(&second.id, &second.code).await.ok();
}

#[tokio::test]
async fn a_code_that_expires_between_comparing_and_committing_is_refused() {
    let app = TestApp::start().await;
    let sent = app.send(PHONE, "signup").await;
    app.aws.fail("UpdateItem", 1, Fault::Hold);
    let (late, ()) = tokio::join!(app.guess(&sent.id, &sent.code), app.aws.while_held(app.advance(300)));
    late.refused(410, "OTP_EXPIRED");
}

#[tokio::test]
async fn guesses_made_during_a_failed_resend_stay_counted() {
    let app = TestApp::with("[contexts.signup]\ncooldown_seconds = 0").await;
    let sent = app.send(PHONE, "signup").await;
    app.aws.fail("Publish", 1, Fault::ServerError);
    app.aws.fail_after("BatchGetItem", 1, 1, Fault::Hold);
    let (failed, _) = tokio::join!(
        app.request(about(PHONE, "signup")),
        app.aws.while_held(app.guess(&sent.id, &wrong(&sent.code)))
    );
    failed.refused(502, "OTP_DELIVERY_FAILED");
    assert_eq!(
        app.guess(&sent.id, &wrong(&sent.code)).await.refused(400, "OTP_INVALID_CODE")["attemptsRemaining"],
        3
    );
}
