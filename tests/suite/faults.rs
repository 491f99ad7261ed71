//! A store that throttles, conflicts, hangs or loses replies.

use countersign_tests::*;

/// One read, the network's count, the budget's, the challenge and the state.
const CALLS_BEFORE_A_TEXT: usize = 5;
const PASSING: [Fault; 5] =
    [Fault::Throttle, Fault::Conflict, Fault::ServerError, Fault::Hang, Fault::LoseReply];

/// Only a call that hangs needs the store's time-outs.
async fn start_for(fault: Fault, settings: &str) -> TestApp {
    let setup = Setup::new(settings);
    if fault == Fault::Hang { setup.with_timeouts() } else { setup }.start().await
}

/// A request, a wrong guess by target and a right one by id make twelve store calls. Each is broken in turn.
#[tokio::test]
async fn one_fault_at_any_call_changes_nothing() {
    let limits = "[limits]\nper_target = [{ max = 2, seconds = 60 }]\nper_ip = [{ max = 2, seconds = 60 }]\nlock_after_failures = 2";
    let scenario = async |fault: Fault, call: usize| {
        let app = start_for(fault, limits).await;
        app.aws.fail_after(STORE, call, 1, fault);
        let sent = app.send(PHONE, "signup").await;
        let refusal = app.verify(with(about(PHONE, "signup"), "code", wrong(&sent.code))).await;
        assert_eq!(refusal.refused(400, "OTP_INVALID_CODE")["attemptsRemaining"], 4, "{fault:?} at {call}");
        app.guess(&sent.id, &sent.code).await.ok();
        assert!(!app.aws.heal(), "{fault:?} at {call} never happened");

        assert_eq!(app.messages(PHONE).await.len(), 1);
        assert_eq!(app.results("attempt").await, ["verified", "wrong_code"]);
        assert_eq!(app.items("CHALLENGE#").await[0]["guessesUsed"], 2);
        app.request(about(PHONE, "login")).await.ok();
        app.request(about(PHONE, "2fa")).await.refused(429, "OTP_RATE_LIMIT");
    };
    for fault in PASSING {
        for call in 0..12 {
            scenario(fault, call).await;
        }
    }
}

#[tokio::test]
async fn a_store_that_stays_down_gets_an_answer_and_nothing_is_sent_or_approved() {
    let scenario = async |fault: Fault| {
        let app = start_for(fault, "").await;
        let sent = app.send(PHONE, "signup").await;
        app.aws.fail(STORE, ALWAYS, fault);
        for reply in in_parallel([app.request(about(EMAIL, "signup")), app.guess(&sent.id, &sent.code)]).await
        {
            reply.refused(503, "OTP_UNAVAILABLE");
        }
        app.aws.heal();
        assert!(app.messages(EMAIL).await.is_empty());
        app.guess(&sent.id, &sent.code).await.ok();
    };
    for fault in PASSING {
        scenario(fault).await;
    }
}

#[tokio::test]
async fn a_stalled_transaction_is_repeated_for_longer_than_other_faults() {
    let app = TestApp::start().await;
    let sent = app.send(PHONE, "signup").await;
    // Two seconds of pauses make about 25 tries, and six make about 65.
    app.aws.fail("TransactWriteItems", 43, Fault::InProgress);
    app.guess(&sent.id, &sent.code).await.ok();
}

#[tokio::test]
async fn a_verdict_that_cannot_be_committed_is_not_told() {
    let app = TestApp::start().await;
    let sent = app.send(PHONE, "signup").await;
    app.aws.fail("TransactWriteItems", ALWAYS, Fault::Conflict);
    let replacing = app.request(with(about(PHONE, "signup"), "bind", "another"));
    app.advance(30).await;
    let calls = [app.guess(&sent.id, &sent.code), app.guess(&sent.id, &wrong(&sent.code)), replacing];
    assert_eq!(count(&in_parallel(calls).await, "OTP_UNAVAILABLE"), 3);
    app.aws.heal();
    assert_eq!(app.messages(PHONE).await.len(), 1);
    assert_eq!(
        app.guess(&sent.id, &wrong(&sent.code)).await.refused(400, "OTP_INVALID_CODE")["attemptsRemaining"],
        2
    );
}

#[tokio::test]
async fn a_challenge_whose_last_verdict_was_lost_is_not_revived_by_a_resend() {
    let app = TestApp::with("[contexts.signup]\nmax_attempts = 1").await;
    let sent = app.send(PHONE, "signup").await;
    app.aws.fail("TransactWriteItems", ALWAYS, Fault::Throttle);
    app.guess(&sent.id, &wrong(&sent.code)).await.refused(503, "OTP_UNAVAILABLE");
    app.aws.heal();
    app.advance(30).await;
    assert_ne!(app.send(PHONE, "signup").await.id, sent.id);
}

#[tokio::test]
async fn a_sent_code_works_even_if_the_send_could_not_be_recorded() {
    let app = TestApp::start().await;
    app.aws.fail_after(STORE, CALLS_BEFORE_A_TEXT, ALWAYS, Fault::Throttle);
    let sent = app.send(PHONE, "signup").await;
    app.aws.heal();
    assert!(app.items("DISPATCH#").await.is_empty());
    app.guess(&sent.id, &sent.code).await.ok();
}

#[tokio::test]
async fn unprocessed_keys_are_read_again_and_not_taken_for_absent() {
    let app = TestApp::start().await;
    let sent = app.send(PHONE, "signup").await;
    app.aws.fail("BatchGetItem", 2, Fault::Unprocessed);
    app.verify(with(about(PHONE, "signup"), "code", sent.code)).await.ok();
}

#[tokio::test]
async fn a_key_whose_first_send_failed_unrecorded_does_not_replay_a_success() {
    let app = TestApp::start().await;
    let request = || app.request(about(PHONE, "signup")).header("idempotency-key", "k");
    app.aws.fail("Publish", 1, Fault::ServerError);
    app.aws.fail_after(STORE, CALLS_BEFORE_A_TEXT, ALWAYS, Fault::Refuse);
    request().await.refused(502, "OTP_DELIVERY_FAILED");
    app.aws.heal();
    app.advance(30).await;
    request().await.ok();
    assert_eq!(app.messages(PHONE).await.len(), 1);
}

#[tokio::test]
async fn a_request_that_stops_at_any_write_sends_nothing_and_holds_nobody_up() {
    for call in 0..CALLS_BEFORE_A_TEXT {
        let app = TestApp::start().await;
        app.aws.fail_after(STORE, call, ALWAYS, Fault::Refuse);
        app.request(about(PHONE, "signup")).await.refused(503, "OTP_UNAVAILABLE");
        app.aws.heal();
        assert!(app.messages(PHONE).await.is_empty());
        let sent = app.send(PHONE, "signup").await;
        app.guess(&sent.id, &sent.code).await.ok();
    }
}

#[tokio::test]
async fn a_refund_whose_reply_is_lost_is_not_made_twice() {
    let app = TestApp::with("limits.per_ip = [{ max = 2, seconds = 60 }]").await;
    app.send(EMAIL, "signup").await;
    app.aws.fail("Publish", 1, Fault::ServerError);
    app.aws.fail_after("UpdateItem", CALLS_BEFORE_A_TEXT - 1, 2, Fault::LoseReply);
    app.request(about(PHONE, "signup")).await.refused(502, "OTP_DELIVERY_FAILED");
    assert!(!app.aws.heal());
    app.send(PHONE, "signup").await;
    app.request(about(OTHER_PHONE, "signup")).await.refused(429, "OTP_RATE_LIMIT");
}
