//! One kind of work piles up or keeps failing, and the others go on.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use axum::Router;
use axum::http::StatusCode;
use countersign_tests::*;
use rules::time::{HOUR, Timestamp};
use serde_json::{Value, json};
use tokio::sync::watch;

#[derive(Clone, Copy, PartialEq)]
enum State {
    Up,
    Down,
    Hanging,
}

/// The webhooks' receiver.
struct Receiver {
    state: watch::Sender<State>,
    calls: Arc<AtomicUsize>,
    _server: Server,
}

impl Receiver {
    async fn start(state: State) -> (Self, TestApp) {
        let ((state, watched), calls) = (watch::channel(state), Arc::new(AtomicUsize::new(0)));
        let counted = calls.clone();
        let answer = move || {
            counted.fetch_add(1, SeqCst);
            let mut watched = watched.clone();
            async move {
                let is_up =
                    watched.wait_for(|it| *it != State::Hanging).await.is_ok_and(|it| *it == State::Up);
                if is_up { StatusCode::OK } else { StatusCode::BAD_GATEWAY }
            }
        };
        let server = Server::start(Router::new().fallback(answer)).await;
        let queued = "contexts.2fa.dispatch = \"queued\"";
        let app = TestApp::with(&format!("webhook.url = \"{}\"\n{queued}\n{NO_LIMITS}", server.url)).await;
        (Self { state, calls, _server: server }, app)
    }

    fn turn(&self, state: State) {
        self.state.send_replace(state);
    }

    fn take_calls(&self) -> usize {
        self.calls.swap(0, SeqCst)
    }
}

/// Stores webhook jobs that were made and are due at these times, in every shard as earlier releases did.
async fn pile_up(app: &TestApp, count: usize, made: Timestamp, due: Timestamp) {
    let job = json!({
        "sk": "-", "v": 1, "createdAt": made.0, "heldUntil": 0, "timeSk": format!("{:014}", due.0),
        "task": {"kind": "webhook", "body": "{}"},
    });
    let name = |n: usize, job: &mut Value| {
        (job["id"], job["pk"]) = (json!(format!("task_{n}")), json!(format!("JOB#task_{n}")));
        job["timePk"] = json!(format!("DUE#{}", n % 16));
    };
    app.copy(&job, count, name).await;
}

/// Reads the inbox without running the worker.
async fn wait_for_message(app: &TestApp, to: &str, words: &str) {
    let inbox = || Call(app.call("GET", "/dev/messages").0.query(&[("to", to)]));
    while !inbox().await.ok().to_string().contains(words) {
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

/// With the real binary, which has its own clock and no stream. Gives its peak memory.
async fn a_code_passes_overdue_webhooks(count: usize) -> u64 {
    let (receiver, app) = Receiver::start(State::Hanging).await;
    app.request(about(PHONE, "2fa")).await.ok();
    let (code, an_hour_ago) = (app.items("JOB#send_").await.remove(0), app.started_at.minus(HOUR));
    app.copy(&code, 1, |_, job| job["timeSk"] = json!(format!("{:014}", app.started_at.minus(1).0))).await;
    pile_up(&app, count, an_hour_ago, an_hour_ago).await;

    let mut worker = Lambda::start("otp-worker", &app.variables).await.without_logs();
    let comes_back = async {
        wait_for_message(&app, PHONE, "code").await;
        receiver.turn(State::Up);
    };
    // A slow machine may need more sweeps to move the webhooks out of the codes' shards.
    let sweeps = async {
        let mut sweeps = 0;
        while app.items("JOB#").await.iter().any(|job| job["heldUntil"] == 0) {
            worker.invoke(event("otp-worker-sweep.json")).await;
            sweeps += 1;
        }
        sweeps
    };
    let (sweeps, ()) = tokio::join!(sweeps, comes_back);
    println!("{count} webhooks: {sweeps} sweeps, {} MiB", worker.peak_memory());
    assert!(receiver.take_calls() >= count, "one that timed out may have come twice");
    worker.peak_memory()
}

#[tokio::test]
async fn a_code_is_sent_while_every_overdue_webhook_hangs() {
    a_code_passes_overdue_webhooks(200).await;
}

#[tokio::test]
#[ignore = "slow; `make backlogs` runs it"]
async fn two_thousand_overdue_webhooks_drain_within_the_workers_memory() {
    assert!(a_code_passes_overdue_webhooks(2000).await < 256);
}

#[tokio::test]
async fn a_notice_does_not_wait_for_the_slow_webhooks_before_it_in_a_batch() {
    let (receiver, app) = Receiver::start(State::Up).await;
    let tokens = app.registered(EMAIL).await;
    app.work().await;
    receiver.turn(State::Hanging);
    receiver.take_calls();
    pile_up(&app, 30, app.started_at, app.started_at.plus(60)).await;
    app.change(&tokens, json!({"password": OTHER_PASSWORD})).await.ok();

    let told = async {
        wait_for_message(&app, EMAIL, "was changed").await;
        let begun = receiver.take_calls();
        receiver.turn(State::Up);
        begun
    };
    assert!(tokio::join!(app.work(), told).1 <= 25, "the notice waited for a webhook to end");
}

#[tokio::test]
async fn a_receiver_that_hangs_holds_up_one_batch_and_is_then_left_to_the_sweep() {
    let (receiver, app) = Receiver::start(State::Hanging).await;
    app.proof(PHONE, "signup").await;
    app.work().await;
    assert_eq!(receiver.take_calls(), 1);

    app.proof(OTHER_PHONE, "signup").await;
    app.work().await;
    assert_eq!(receiver.take_calls(), 0);
    receiver.turn(State::Up);
    app.advance(60).await;
    app.work().await;
    assert_eq!((receiver.take_calls(), app.items("JOB#").await.len()), (2, 0));
}

#[tokio::test]
async fn a_backlog_that_is_put_off_for_an_hour_drains_once_its_receiver_is_back() {
    let (receiver, app) = Receiver::start(State::Down).await;
    app.work().await;
    pile_up(&app, 40, app.started_at.minus(3 * HOUR), app.started_at).await;
    let sweep = async || {
        app.advance(60).await;
        app.work().await;
        receiver.take_calls()
    };
    while sweep().await > 1 {}
    assert_eq!([sweep().await, sweep().await], [1, 1], "one event a minute asks whether it is back");

    receiver.turn(State::Up);
    for _ in 0..3 {
        sweep().await;
    }
    assert_eq!(app.items("JOB#").await.len(), 0);
}

#[tokio::test]
async fn a_job_that_kills_its_process_is_put_off_for_longer_each_time() {
    let (receiver, app) = Receiver::start(State::Hanging).await;
    let mut pauses = Vec::new();
    pile_up(&app, 1, app.started_at, app.started_at).await;
    for _ in 0..4 {
        let job = app.items("JOB#").await.remove(0);
        app.copy(&job, 1, |_, job| (job["heldUntil"], job["timeSk"]) = (json!(0), json!("00000000000001")))
            .await;
        let mut worker = Lambda::start("otp-worker", &app.variables).await;
        let begun = async {
            while receiver.take_calls() == 0 {
                tokio::time::sleep(Duration::from_millis(20)).await;
            }
        };
        tokio::select! {
            result = worker.invoke(event("otp-worker-sweep.json")) => panic!("{result}"),
            () = begun => {}
        }
        worker.stop().await;
        let job = app.items("JOB#").await.remove(0);
        let due: i64 = text(&job["timeSk"]).parse().unwrap();
        pauses.push((due - job["heldUntil"].as_i64().unwrap()) / 1000 + 60);
    }
    let ranges = [60..61, 60..120, 120..240, 240..480];
    assert!(ranges.iter().zip(&pauses).all(|(range, pause)| range.contains(pause)), "{pauses:?}");
}

#[tokio::test]
async fn a_job_that_cannot_be_read_is_set_aside() {
    let app = TestApp::start().await;
    let job = json!({
        "pk": "JOB#task_0", "sk": "-", "v": 1, "id": "task_0", "createdAt": 0, "heldUntil": 0,
        "timePk": "DUE#0", "timeSk": "00000000000001", "task": {"kind": "ofALaterRelease"},
    });
    app.copy(&job, 1, |_, _| ()).await;
    let mut worker = Lambda::start("otp-worker", &app.variables).await;
    for swept in [1, 0] {
        assert_eq!(worker.invoke(event("otp-worker-sweep.json")).await, json!({"swept": swept}));
    }
    assert_eq!(app.items("JOB#").await[0]["task"], job["task"]);
}
