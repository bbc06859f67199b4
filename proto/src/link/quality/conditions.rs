//! What the state of the channel means for the evidence about one link.

/// What a hello that is lost has likely collided with.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Interference {
    None,
    Control,
    Data,
}

/// What the channel means for the evidence.
#[derive(Clone, Copy)]
pub(crate) struct Conditions {
    pub(crate) fades: bool,
    pub(crate) is_moving: bool,
    pub(crate) interference: Interference,
    /// How far the loss may be off that of the last few hellos.
    pub(crate) tolerance: f64,
}
