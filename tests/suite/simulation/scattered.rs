//! The adaptive guard against a pumper who scatters, and against honest crowds.

use super::traffic::{DAY, FOREIGN, HOME, HOUR, Traffic};
use super::worlds::{Answer, Rules, Service, World};

struct Scenario {
    name: &'static str,
    has_turnstile: bool,
    /// The least percentage of pumping to stop, and the most of honest people to refuse.
    bounds: [f64; 2],
    traffic: fn(&mut Traffic) -> &mut Traffic,
}

fn quiet_day(traffic: &mut Traffic) -> &mut Traffic {
    traffic.people(400, 0, DAY, 0.75, None)
}

fn next_morning(traffic: &mut Traffic) -> &mut Traffic {
    quiet_day(traffic).people(150, DAY, 3 * HOUR, 0.75, None)
}

fn ramp(traffic: &mut Traffic) -> &mut Traffic {
    (1..=6).fold(quiet_day(traffic), |it, day| {
        it.people(400, day * DAY, DAY, 0.75, None).pumper(25 << day, day * DAY, DAY, 0.0, &[HOME], 0)
    })
}

#[rustfmt::skip]
const SCENARIOS: [Scenario; 12] = [
    Scenario { name: "one foreign country", has_turnstile: false, bounds: [97.0, 1.0], traffic: |it| next_morning(it).pumper(2000, DAY, 3 * HOUR, 0.0, &FOREIGN[..1], 0) },
    Scenario { name: "the same in five minutes", has_turnstile: false, bounds: [97.0, 1.0], traffic: |it| next_morning(it).pumper(2000, DAY, 300, 0.0, &FOREIGN[..1], 0) },
    Scenario { name: "twenty foreign countries", has_turnstile: false, bounds: [90.0, 1.0], traffic: |it| next_morning(it).pumper(2000, DAY, 3 * HOUR, 0.0, &FOREIGN, 0) },
    Scenario { name: "home, from four networks", has_turnstile: false, bounds: [90.0, 1.0], traffic: |it| next_morning(it).pumper(2000, DAY, 3 * HOUR, 0.0, &[HOME], 4) },
    Scenario { name: "home, with Turnstile", has_turnstile: true, bounds: [80.0, 1.0], traffic: |it| next_morning(it).pumper(2000, DAY, 3 * HOUR, 0.0, &[HOME], 0) },
    Scenario { name: "a crowd", has_turnstile: true, bounds: [0.0, 1.0], traffic: |it| quiet_day(it).people(600, DAY, 600, 0.6, None) },
    Scenario { name: "the first day", has_turnstile: true, bounds: [0.0, 1.0], traffic: quiet_day },
    Scenario { name: "a launch abroad", has_turnstile: false, bounds: [0.0, 1.0], traffic: |it| quiet_day(it).people(600, DAY, HOUR, 0.7, Some(FOREIGN[0])) },
    Scenario { name: "abroad, verifying a tenth", has_turnstile: false, bounds: [90.0, 1.0], traffic: |it| next_morning(it).pumper(2000, DAY, 3 * HOUR, 0.1, &FOREIGN[..1], 0) },
    Scenario { name: "abroad, verifying a third", has_turnstile: false, bounds: [0.0, 1.0], traffic: |it| next_morning(it).pumper(2000, DAY, 3 * HOUR, 0.34, &FOREIGN[..1], 0) },
    Scenario { name: "home, doubling each day, with Turnstile", has_turnstile: true, bounds: [0.0, 1.0], traffic: ramp },
    Scenario { name: "home, with no Turnstile", has_turnstile: false, bounds: [0.0, 1.0], traffic: |it| next_morning(it).pumper(2000, DAY, 3 * HOUR, 0.0, &[HOME], 0) },
];

/// Gives the percentages of pumping stopped, of honest people refused, and of those shown a puzzle.
async fn play(scenario: &Scenario, seed: u64, world: &mut impl World) -> [f64; 3] {
    let mut traffic = Traffic::new(seed);
    (scenario.traffic)(&mut traffic);
    let steps = traffic.asks.iter().enumerate().flat_map(|(n, ask)| {
        [Some((ask.at, false, n)), ask.verifies_after.map(|after| (ask.at + after, true, n))]
    });
    let mut steps: Vec<_> = steps.flatten().collect();
    steps.sort_unstable();
    let mut answers = vec![[Answer::Refused; 2]; traffic.asks.len()];
    for (at, is_verification, n) in steps {
        let ask = &traffic.asks[n];
        if !is_verification {
            let first = world.request(ask, false).await;
            assert!(!(ask.is_returning && first == Answer::Puzzle));
            answers[n] = [
                first,
                if first == Answer::Puzzle && ask.is_honest { world.request(ask, true).await } else { first },
            ];
        } else if answers[n][1] == Answer::Sent {
            world.verify(ask, at).await;
        }
    }
    let last_day = traffic.asks.iter().map(|ask| ask.at).max().unwrap() >= DAY;
    let percent = |is_honest: bool, holds: fn(&[Answer; 2]) -> bool| {
        let judged = traffic
            .asks
            .iter()
            .zip(&answers)
            .filter(|(ask, _)| ask.is_honest == is_honest && (ask.at >= DAY) == last_day);
        100.0 * judged.clone().filter(|(_, answer)| holds(answer)).count() as f64
            / judged.count().max(1) as f64
    };
    let figures = [
        percent(false, |it| it[1] != Answer::Sent),
        percent(true, |it| it[1] != Answer::Sent),
        percent(true, |it| it[0] == Answer::Puzzle),
    ];
    let may_puzzle = traffic.asks.iter().any(|ask| !ask.is_honest);
    let [least, most] = scenario.bounds;
    assert!(
        figures[0] >= least && figures[1] <= most && (may_puzzle || figures[2] <= most),
        "{}, seed {seed}: {figures:?}",
        scenario.name
    );
    figures
}

async fn on_the_rules(seeds: u64) {
    for scenario in &SCENARIOS {
        let mut worst = [100.0_f64, 0.0, 0.0];
        for seed in 0..seeds {
            let figures = play(
                scenario,
                seed,
                &mut Rules { has_turnstile: scenario.has_turnstile, ..Rules::default() },
            )
            .await;
            worst = [worst[0].min(figures[0]), worst[1].max(figures[1]), worst[2].max(figures[2])];
        }
        println!("{}: at worst, [stopped, refused, puzzled] = {worst:.1?} %", scenario.name);
    }
}

#[tokio::test]
async fn the_rules_reach_their_figures() {
    on_the_rules(2).await;
}

#[tokio::test]
#[ignore = "takes minutes; `make simulate` runs it"]
async fn on_the_rules_with_thirty_seeds() {
    on_the_rules(30).await;
}

#[tokio::test]
#[ignore = "takes minutes; `make simulate` runs it"]
async fn on_the_whole_service() {
    for scenario in [&SCENARIOS[2], &SCENARIOS[4]] {
        let figures = play(scenario, 0, &mut Service::start(scenario.has_turnstile).await).await;
        println!("{}, on the service: [stopped, refused, puzzled] = {figures:.1?} %", scenario.name);
    }
}
