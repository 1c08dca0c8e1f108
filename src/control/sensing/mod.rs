//! A receiver's side of the loop: its frames and its sensor's measurements in, reports out.
//!
//! Powers here are those of one subcarrier, in the units of the samples. Reports give them in decibels
//! over the noise floor.

mod background;
mod interference;
mod links;
mod observer;
mod own_signal;
mod ripple;

pub use observer::Observer;
