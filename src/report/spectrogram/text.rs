//! A spectrogram in plain characters, for a terminal or a log.

use super::Spectrogram;

const COLUMNS: usize = 64;
const ROWS: usize = 16;
const SHADES: &[u8] = b" .:-=+*#%@";

impl Spectrogram {
    /// Frequency across and time downward, with both axes and the scale.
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
            format!("{:8.3} |{}|", self.seconds() * row as f64 / rows as f64, String::from_iter(cells))
        }));
        let (band, half) = (self.band_khz(), COLUMNS / 2);
        lines.push(format!("{:9}+{:-<half$}+{:->half$}", "", "", "+"));
        lines.push(format!("{:9}{:<half$} 0{:>half$}", "", band.start, band.end));
        lines.push(format!("{:10}{:^COLUMNS$}", "", "frequency from the recording's centre (kHz)"));
        lines.join("\n").trim_end().to_owned()
    }
}
