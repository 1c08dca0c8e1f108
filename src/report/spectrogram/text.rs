//! A spectrogram in plain characters, for a terminal or a log.

use super::{Mark, Spectrogram};

const COLUMNS: usize = 64;
const ROWS: usize = 16;
const SHADES: &[u8] = b" .:-=+*#%@";

impl Spectrogram {
    /// Frequency across and time downward, with both axes, the scale, and each row's links and channels.
    pub fn to_text(&self) -> String {
        let rows = self.rows.len().clamp(1, ROWS);
        let grid = self.grid(COLUMNS, rows);
        let character = |shade: f64| char::from(SHADES[(shade * (SHADES.len() - 1) as f64).round() as usize]);
        let cells: Vec<char> = grid.shades().map(character).collect();
        let mut lines = vec![format!(
            "time (s)  power per bin: \"{}\" from {} to {} dBFS",
            String::from_utf8_lossy(SHADES),
            grid.scale_dbfs.start,
            grid.scale_dbfs.end
        )];
        lines.extend(cells.chunks(COLUMNS).enumerate().map(|(row, cells)| {
            let [start, end] = [row, row + 1].map(|row| self.seconds() * row as f64 / rows as f64);
            let frames: String = self
                .marks
                .links()
                .filter_map(|link| self.marks.during(link, start..end))
                .map(label)
                .collect();
            format!("{start:8.3} |{}|{frames}", String::from_iter(cells))
        }));
        let whole = self.marks.links().filter_map(|link| self.marks.during(link, 0.0..f64::INFINITY));
        lines.extend(whole.map(|mark| {
            let sync_band = if mark.has_sync_band { "S: its sync band, " } else { "" };
            format!("{:>8} |{}|  {sync_band}^: its channels", mark.link, self.ruler(&mark))
        }));
        let (band, half) = (self.band_khz(), COLUMNS / 2);
        lines.push(format!("{:9}+{:-<half$}+{:->half$}", "", "", "+"));
        lines.push(format!("{:9}{:<half$} 0{:>half$}", "", band.start, band.end));
        lines.push(format!("{:10}{:^COLUMNS$}", "", "frequency from the recording's centre (kHz)"));
        lines.join("\n").trim_end().to_owned()
    }

    /// The columns that `mark` covers.
    fn ruler(&self, mark: &Mark) -> String {
        let mut cells = [' '; COLUMNS];
        let bands = mark.runs().map(|run| (run, '^')).chain(mark.sync_band().map(|band| (band, 'S')));
        for (subcarriers, character) in bands {
            self.marks.columns(subcarriers, COLUMNS).into_iter().for_each(|column| cells[column] = character);
        }
        String::from_iter(cells)
    }
}

fn label(mark: Mark) -> String {
    format!("  {} {}{}", mark.link, mark.channels, if mark.is_damaged { " (damaged)" } else { "" })
}
