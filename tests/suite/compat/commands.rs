//! The JSON and the exit status of the commands that need no daemon.

use super::Build::{self, Current, Released};
use super::Workspace;
use super::surface::Surface;

/// Later ones use the files that earlier ones write.
const SUCCEEDING: [&str; 20] = [
    "routes @rib.mrt",
    "routes @cut.mrt --lenient",
    "generate --ipv4 10 --ipv6 10",
    "compile @routes.txt --table mpls=@mpls.txt --scheme range -o @range.fib",
    "compile @rib.mrt --aggregate --profile @profile.toml -o @table.fib",
    "compile @cut.mrt --lenient -o @cut.fib",
    "lookup --image @table.fib 203.0.113.7 240.0.0.1",
    "lookup --image @table.fib 203.0.113.7 --trace",
    "verify @table.fib @rib.mrt",
    "inspect @table.fib",
    "inspect @range.fib",
    "explain 203.0.113.7 @rib.mrt",
    "compare @routes.txt",
    "bench @more.txt --milliseconds 1",
    "fit @routes.txt --profile @profile.toml",
    "export @table.fib --vectors 10 -o @memories",
    "export --from @routes.txt --to @routes.txt @more.txt --vectors 10 -o @patches",
    "serve @routes.txt --once",
    "serve --check --config @empty.toml",
    "manual -o @manual",
];

/// These print a report of what is wrong, and fail.
const FAILING: [&str; 4] = [
    "verify @range.fib @rib.mrt",
    "diff @routes.txt @table.fib",
    "diff @routes.txt @table.fib --summary",
    "fit @routes.txt --profile @tiny.toml",
];

const TINY_PROFILE: &str = "
    name = 'tiny'
    pool = [{ name = 'ram', kind = 'ram', width = 8, depth = 1, count = 1 }]
";

fn reports(build: Build) -> Surface {
    let workspace = Workspace::new();
    let dump = workspace.read("rib.mrt");
    workspace.write("cut.mrt", &dump[..dump.len() - 1]);
    workspace.write("more.txt", "10.9.0.0/16 drop");
    workspace.write("empty.toml", "");
    workspace.write("tiny.toml", TINY_PROFILE);

    let mut surface = Surface::default();
    for line in SUCCEEDING {
        surface.add_json(&format!("`{line}`"), &workspace.json(build, line));
    }
    for line in FAILING {
        let run = workspace.run(build, &format!("{line} --json"));
        assert_eq!(run.code, Some(1), "{}", run.stderr);
        surface.add_json(&format!("`{line}`"), &run.stdout.parse().unwrap());
    }
    surface
}

#[test]
#[ignore = "needs the release: run .ci/compat"]
fn every_report_keeps_its_fields() {
    reports(Current).assert_keeps(&reports(Released));
}
