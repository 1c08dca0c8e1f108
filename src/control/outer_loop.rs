//! Corrects one number in the [forecast](super::forecast)'s model by the fate of frames, as outer-loop link adaptation does.
//!
//! ```text
//! error  = the forecast delivery, less 1 if the frame arrived
//! value += step * sensitivity * error
//! ```
//!
//! The step is halved whenever the error changes sign (Kesten's rule). A link at the edge of its code gets some frames
//! through and loses others, and whole steps would have its forecast leap between all and nothing.

/// The step is halved at most so many times, so that the value still follows a slow change.
const MOST_REVERSALS: i32 = 3;

/// A number from 0 up, of which more makes the forecast worse.
#[derive(Clone, Debug)]
pub struct OuterLoop {
    value: f64,
    first_step: f64,
    most: f64,
    /// Whether the last frame to go against the forecast was intact, and how often that has changed.
    was_intact: Option<bool>,
    reversals: i32,
}

impl OuterLoop {
    pub fn new(first_step: f64, most: f64) -> Self {
        Self { value: 0.0, first_step, most, was_intact: None, reversals: 0 }
    }

    pub fn value(&self) -> f64 {
        self.value
    }

    /// Takes whole steps again, since the air is new.
    pub fn restart(&mut self) {
        self.was_intact = None;
        self.reversals = 0;
    }

    /// Takes the fate of a frame whose `delivery` was forecast. `sensitivity`, from 0 to 1, is how far that
    /// depends on this number.
    pub fn update(&mut self, delivery: f64, intact: bool, sensitivity: f64) {
        let error = sensitivity * (delivery - f64::from(intact));
        if error.abs() > 0.5 && self.was_intact.replace(intact) == Some(!intact) {
            self.reversals = (self.reversals + 1).min(MOST_REVERSALS);
        }
        let step = self.first_step / 2f64.powi(self.reversals);
        self.value = (self.value + step * error).clamp(0.0, self.most);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_settles_where_the_forecast_matches_the_frames() {
        let mut outer_loop = OuterLoop::new(1.0, 5.0);
        let forecast = |value: f64| 1.0 / (1.0 + (4.0 * (value - 2.2)).exp());
        for frame in 0..100 {
            outer_loop.update(forecast(outer_loop.value()), frame % 2 == 0, 1.0);
            let is_near = (0.35..0.65).contains(&forecast(outer_loop.value()));
            assert!(frame < 60 || is_near, "frame {frame}: {outer_loop:?}");
        }
    }

    #[test]
    fn it_stays_within_its_limits_and_ignores_losses_that_it_cannot_explain() {
        let after = |delivery: f64, intact: bool, sensitivity: f64| {
            let mut outer_loop = OuterLoop::new(1.0, 5.0);
            (0..20).for_each(|_| outer_loop.update(delivery, intact, sensitivity));
            outer_loop.value()
        };
        assert_eq!([after(1.0, false, 1.0), after(0.0, true, 1.0), after(1.0, false, 0.0)], [5.0, 0.0, 0.0]);
    }
}
