//! An allocation for the terminal: a map of the band, a table of the links, and a verdict.

use crate::allocator::{Allocation, MAX_LINKS, Problem};
use crate::cli::console;

/// The mark of each link in the map.
const MARKS: &[u8; MAX_LINKS] = b"123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz@%&";
const GUARD: char = '|';
const UNUSABLE: char = '#';
const IDLE: char = '.';
/// The widest band that is drawn with every channel's number.
const MAX_NUMBERED: usize = 32;
const CHANNELS_PER_LINE: usize = 80;

pub fn describe(names: &[String], problem: &Problem, allocation: &Allocation, solve_seconds: f64) -> String {
    let row = |(link, name): (usize, &String)| {
        vec![
            char::from(MARKS[link]).to_string(),
            name.clone(),
            rate(allocation.rates()[link]),
            format!("{} of {}", allocation.span(link), problem.spans()[link]),
            ranges(&allocation.channels(link)),
        ]
    };
    let rows: Vec<_> = names.iter().enumerate().map(row).collect();
    format!(
        "{}\n\n{}\n\nGuard channels ({}): {}\nMinimum rate: {}, {} ({:.2} ms)",
        band(problem, allocation),
        console::table(&["Mark", "Link", "Rate", "Span", "Channels"], &rows),
        problem.guard(),
        ranges(allocation.guard_channels()),
        rate(allocation.min_rate()),
        verdict(allocation),
        solve_seconds * 1e3
    )
}

fn rate(bps: f64) -> String {
    if bps < 1e3 { format!("{} bit/s", bps as f32) } else { console::bit_rate(bps) }
}

fn verdict(allocation: &Allocation) -> String {
    let bound = rate(allocation.upper_bound());
    if allocation.is_optimal() {
        "proven optimal".to_owned()
    } else if allocation.search_finished() {
        format!("down from the optimum of {bound} before guarding")
    } else {
        format!("not proven optimal: the upper bound is {bound}, and a longer --time-limit may close the gap")
    }
}

fn band(problem: &Problem, allocation: &Allocation) -> String {
    let mark = |(index, owner): (usize, &Option<usize>)| match *owner {
        Some(link) => MARKS[link].into(),
        None if allocation.guard_channels().contains(&(index + 1)) => GUARD,
        None if problem.rates().iter().all(|row| row[index] == 0.0) => UNUSABLE,
        None => IDLE,
    };
    let marks: Vec<char> = allocation.owners().iter().enumerate().map(mark).collect();
    let mut lines = Vec::new();
    if marks.len() <= MAX_NUMBERED {
        lines.push((1..=marks.len()).fold("Channel".to_owned(), |line, number| format!("{line}{number:3}")));
        lines.push(marks.iter().fold("Holder ".to_owned(), |line, mark| format!("{line}{mark:>3}")));
    } else {
        for (first, chunk) in (1..).step_by(CHANNELS_PER_LINE).zip(marks.chunks(CHANNELS_PER_LINE)) {
            let tens: Vec<String> = chunk.chunks(10).map(String::from_iter).collect();
            lines.push(format!("Channel {first:4}  {}", tens.join(" ")));
        }
    }
    let legend = [(GUARD, "guard"), (UNUSABLE, "barred or useless to every link"), (IDLE, "idle")];
    let used = legend.iter().filter(|(mark, _)| marks.contains(mark));
    let keys: Vec<String> = used.map(|(mark, meaning)| format!("{mark} {meaning}")).collect();
    lines.extend((!keys.is_empty()).then(|| format!("({})", keys.join(", "))));
    lines.join("\n")
}

/// Rising channel numbers in the form `5-10,15`.
fn ranges(channels: &[usize]) -> String {
    let run = |run: &[usize]| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    };
    let runs: Vec<String> = channels.chunk_by(|a, b| a + 1 == *b).map(run).collect();
    if runs.is_empty() { "none".to_owned() } else { runs.join(",") }
}
