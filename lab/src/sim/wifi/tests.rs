//! The radio model against figures that are known without it.
