//! Questions to a server that takes 10,000 changes a second: how long they take, and how much they
//! delay the changes.
//!
//! `FIBFORGE_TABLE` names the routes. `FIBFORGE_RELEASE` names another `fibforge` command, whose
//! `explain` is then timed too.

mod support;

use std::collections::HashMap;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use std::{slice, thread};

use anyhow::{Result, ensure};
use fibforge::CardClient;
use support::daemon::{Build, Daemon};
use support::router::Router;
use support::update::{Route, Update, routes, visible_changes};
use support::{load_table, median, percentile};
use tokio::runtime::{Builder, Runtime};

const CHANGES_PER_SECOND: f64 = 10_000.0;
const CHANGES_PER_ROUND: usize = 30_000;
const ROUNDS: usize = 5;
/// Between two small questions, so that starting them is not the load.
const PAUSE: Duration = Duration::from_millis(20);
/// How far back `routes --at` looks.
const AGO: Duration = Duration::from_secs(5);

struct Rig {
    build: Build,
    router: Router,
    client: CardClient,
    server: Daemon,
    runtime: Runtime,
    /// Each undoes the other. The next to send is first.
    changes: [Vec<Update>; 2],
    _card: Daemon,
}

/// The milliseconds that each run of a question took, and that each change took meanwhile.
#[derive(Default)]
struct Times {
    answers: Vec<f64>,
    delays: Vec<f64>,
}

impl Rig {
    fn start(build: Build, table: &[Route]) -> Result<Self> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let card = build.card()?;
        let server = build.server("", slice::from_ref(&card))?;
        let mut router = Router::connect(server.feed_address()?, table)?;
        let mut client = runtime.block_on(CardClient::connect(&card.address))?;
        runtime.block_on(router.flush_to(&mut client))?;

        let spread = table.iter().step_by(7).map(|route| route.prefix);
        let mut forward = visible_changes(table, spread);
        forward.truncate(CHANGES_PER_ROUND);
        let gateways: HashMap<_, _> = table.iter().map(|it| (it.prefix, it.gateway)).collect();
        let undo = |update: &Update| {
            Update::single(update.prefixes[0], Some(gateways[&update.prefixes[0]]))
        };
        let back = forward.iter().map(undo).collect();
        Ok(Self {
            build,
            router,
            client,
            server,
            runtime,
            changes: [forward, back],
            _card: card,
        })
    }

    /// Sends one round of changes, and meanwhile asks `question` again and again, if there is one.
    fn round(&mut self, question: &str, times: &mut Times) -> Result<()> {
        let mut command = Command::new(self.build.program());
        command.args(question.split(' ')).stdout(Stdio::null());
        command.args(["--server", &self.server.address]);
        let is_over = AtomicBool::new(question.is_empty());
        thread::scope(|scope| {
            let asking = scope.spawn(|| {
                while !is_over.load(Ordering::Relaxed) {
                    let start = Instant::now();
                    let output = command.output()?;
                    let cause = String::from_utf8_lossy(&output.stderr);
                    ensure!(output.status.success(), "`{question}` has failed: {cause}");
                    times.answers.push(start.elapsed().as_secs_f64() * 1e3);
                    thread::sleep(PAUSE);
                }
                Ok(())
            });
            let delays = self.router.delays(
                &self.runtime,
                &mut self.client,
                &self.changes[0],
                CHANGES_PER_SECOND,
            );
            is_over.store(true, Ordering::Relaxed);
            self.changes.reverse();
            times.delays.extend(delays?);
            asking.join().expect("it does not panic")
        })
    }

    /// The questions take turns, so that a noisy moment of the machine falls on all alike.
    fn report(&mut self, questions: &[String]) -> Result<()> {
        let mut times: Vec<Times> = questions.iter().map(|_| Times::default()).collect();
        for _ in 0..ROUNDS {
            for (question, times) in questions.iter().zip(&mut times) {
                self.round(question, times)?;
            }
        }
        println!(
            "{}, at {:.0} MB:",
            self.build.name,
            self.server.resident_megabytes()?
        );
        for (question, mut times) in questions.iter().zip(times) {
            let answer = match times.answers.len() {
                0 => "no question".into(),
                _ => format!("`{question}` takes {:.1} ms", median(&mut times.answers)),
            };
            let slow = percentile(&mut times.delays, 0.99);
            println!("  {answer}; 99% of changes show within {slow:.1} ms");
        }
        Ok(())
    }
}

fn main() -> Result<()> {
    let table = routes(&load_table()?)?;
    for (index, build) in Build::all().into_iter().enumerate() {
        let mut rig = Rig::start(build, &table)?;
        let changed = rig.changes[0].first().map(|update| update.prefixes[0]);
        let prefix = changed.ok_or(anyhow::anyhow!(
            "the table is too small; set FIBFORGE_TABLE"
        ))?;
        let mut questions = vec![String::new(), format!("explain {}", prefix.addr())];
        if index == 0 {
            // The history must reach that far, however short a small table's rounds are.
            thread::sleep(AGO);
            questions.extend([
                format!("explain {prefix}"),
                format!("routes --within {prefix}"),
                format!("history {prefix}"),
                "routes".into(),
                format!("routes --at {}s", AGO.as_secs()),
                "routes --origin-as 1".into(),
                "routes --format mrt".into(),
            ]);
        }
        rig.report(&questions)?;
    }
    Ok(())
}
