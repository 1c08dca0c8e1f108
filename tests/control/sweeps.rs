//! `ncofdm sweep`.

use crate::shell::Shell;

const FADING: &str = "version = 1
    link = [{ name = 'L1', channels = '1-28' }]
    phase = [{ name = 'all', seconds = 0.6 }]
    air = { radio = [{ name = 'L1-tx' }, { name = 'L1-rx' }], fading = { profile = 'EPA', doppler_hz = 9 } }";
const SWEEP: &str =
    "ncofdm sweep a.toml --set air.path_loss.snr_db=3,7 --set 'link.L1.channels=\"1-9,12\",1-28' --json";

fn shell() -> Shell {
    let shell = Shell::new();
    shell.write("a.toml", FADING);
    shell
}

#[test]
fn each_row_is_that_run_and_a_killed_sweep_goes_on_to_the_same_table() {
    let shell = shell();
    let means = shell.run(&format!("{SWEEP} --seeds 1-3 --out whole")).succeeded().json();
    let table = String::from_utf8(shell.read("whole/sweep.csv")).unwrap();
    assert!(table.starts_with("air.path_loss.snr_db,link.L1.channels,seed,phase,link,seconds,goodput_bps,"));
    let goodputs: Vec<f64> = table
        .lines()
        .filter(|row| row.starts_with("7,1-28,"))
        .map(|row| row.split(',').nth(6).unwrap().parse().unwrap())
        .collect();
    shell.write("b.toml", FADING.replace("fading =", "path_loss.snr_db = 7, fading ="));
    let alone = shell.run("ncofdm run b.toml --seed 2 --json").succeeded().json();
    assert!(
        table.lines().count() == 13 && alone["phases"][0]["links"]["L1"]["goodput_bps"] == goodputs[1],
        "{table}"
    );

    let mean = goodputs.iter().sum::<f64>() / 3.0;
    let half = 4.303 * (goodputs.iter().map(|goodput| (goodput - mean).powi(2)).sum::<f64>() / 6.0).sqrt();
    let last = &means["results"][3];
    assert!(
        half > 0.0
            && last["mean_goodput_bps"] == mean
            && (last["ci95_bps"].as_f64().unwrap() - half).abs() < 1.0,
        "{means}"
    );
    shell.run(&format!("grep -q '± {:.1}' whole/report.html", half / 1e3)).succeeded();

    let killed = format!(
        "{SWEEP} --seeds 1-999 --out parts & until [ -e parts/runs/4-seed-1 ]; do sleep 0.02; done; kill -KILL $!; wait"
    );
    shell.run(&killed).succeeded();
    let resumed = shell.run(&format!("{SWEEP} --seeds 1-3 --out parts --jobs 3")).succeeded().json();
    assert!(
        resumed["runs_made"].as_u64() < Some(12) && shell.read("parts/sweep.csv") == table.as_bytes(),
        "{resumed}"
    );
    shell.run("ncofdm sweep a.toml --out parts").failed(1, "--force");
    shell.run("ncofdm sweep a.toml --out parts --force && [ $(ls parts/runs) = 1-seed-0 ]").succeeded();
}

#[test]
fn it_says_when_the_seeds_change_nothing() {
    let shell = shell();
    let got = shell.run("ncofdm sweep paper-orbit --set phase.seconds=0.2 --seeds 1,2 --out out").succeeded();
    assert!(got.stderr.contains("the seeds change nothing") && got.stdout.contains("worst"), "{got:?}");
    shell
        .run("rm out/report.html && ncofdm report out && grep -q 'the seeds change nothing' out/report.html")
        .succeeded();
}

#[test]
fn mistakes_are_named_before_any_run_starts() {
    let shell = shell();
    for (flags, cause) in [
        ("--set allocator.spam=1", "spam"),
        ("--set link.L7.mcs=auto", "L7"),
        ("--set phase.3.seconds=1", "only 1 entries"),
        ("--set version.x=1", "no key x"),
        ("--set link.mcs=auto,fast", "fast"),
        ("--set allocator.span=1 --set allocator.span=2", "twice"),
        ("--set seed=1,2", "--seeds"),
        ("--seeds 5-1", "5-1"),
        ("--seeds 1-18446744073709551615", "at most 10000"),
        ("--seeds 1-6000 --set allocator.span=4,5", "12000 runs"),
    ] {
        shell.run(&format!("ncofdm sweep a.toml --out out {flags}")).failed(2, cause);
        assert!(!shell.path("out").exists(), "{flags}");
    }
}

#[test]
fn a_stored_sweep_is_reported() {
    let stored = "cp -r $PROJECT/tests/data/formats/sweep-v1 old && mv old/sweep.csv then.csv";
    Shell::new().run(&format!("{stored} && ncofdm report old && cmp then.csv old/sweep.csv")).succeeded();
}
