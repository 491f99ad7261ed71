//! Five pumping requests to each honest one, over six hours, with default settings.

use countersign_tests::*;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

const MINUTES: u32 = 360;

/// A British mobile from one of a hundred ranges of a million numbers.
fn anywhere(random: &mut StdRng) -> String {
    format!("+4474{:02}{:06}", random.random_range(0..100), random.random_range(0..1_000_000))
}

/// The percentages of pumping and of honest requests that were stopped.
async fn simulate(name: &str, requests: u32, pumped: impl Fn(&mut StdRng) -> String) -> [f64; 2] {
    let (app, mut random) = (TestApp::start().await, StdRng::seed_from_u64(1));
    // From 09:00 UTC, so that the run crosses one of the guard's periods.
    app.advance((86_400 + 9 * 3600 - app.started_at.epoch_seconds() % 86_400) as u32).await;
    let (mut asked, mut stopped, mut typing) = ([0.0; 2], [0.0; 2], Vec::<Delivered>::new());
    for n in 0..requests {
        if n * MINUTES % requests < MINUTES {
            app.advance(60).await;
            for sent in typing.drain(..) {
                app.guess(&sent.id, &sent.code).await.ok();
            }
        }
        let honest = n % 6 == 0;
        let phone = if honest { anywhere(&mut random) } else { pumped(&mut random) };
        let ip = format!("2001:db8:{:x}:{:x}::1", random.random::<u16>(), random.random::<u16>());
        app.work().await;
        app.aws.take_calls();
        let reply = app.from_ip(&ip, app.request(about(&phone, "signup"))).await;
        asked[usize::from(honest)] += 1.0;
        if reply.status != 200 {
            stopped[usize::from(honest)] += 1.0;
        } else if honest && random.random_bool(0.8) {
            let publish =
                app.aws.take_calls().into_iter().find(|call| call.operation == "Publish").unwrap().body;
            let code = code_in(publish.split_once("Message=").unwrap().1);
            typing.push(Delivered { id: text(&reply.body["challengeId"]).into(), code });
        }
    }
    let [pumping, honest] = [0, 1].map(|kind| 100.0 * stopped[kind] / asked[kind]);
    println!("{name}: {pumping:.1} % of pumping stopped, {honest:.2} % of honest requests stopped");
    [pumping, honest]
}

#[tokio::test]
#[ignore = "takes minutes; `make simulate` runs it"]
async fn neighbouring_numbers() {
    let [pumping, honest] = simulate("20,000 neighbouring numbers", 12_000, |random| {
        format!("+447412{}", random.random_range(340_000..360_000))
    })
    .await;
    assert!(pumping >= 95.0 && honest < 1.0);
}

#[tokio::test]
#[ignore = "takes minutes; `make simulate` runs it"]
async fn scattered_numbers() {
    let [pumping, honest] = simulate("scattered like the honest traffic", 1_200, anywhere).await;
    // The docs say that the prefix rule does not stop this. If that changes, so must they.
    assert!(pumping < 5.0 && honest < 1.0);
}
