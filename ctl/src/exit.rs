//! The exit codes, which let a script tell one failure from another.

use std::fmt;
use std::process::ExitCode;

use manet_problem::Problem;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Exit {
    Success = 0,
    Failure = 1,
    Usage = 2,
    NotRunning = 3,
    /// Another node is unknown, is silent or refuses.
    Unanswered = 4,
    /// The command worked, and found a fault.
    Fault = 5,
}

impl Exit {
    pub(crate) fn of(error: &anyhow::Error) -> Self {
        error.downcast_ref::<Failure>().map_or(Self::Failure, |failure| failure.exit)
    }

    pub(crate) fn because(self, problem: Problem) -> Failure {
        Failure { exit: self, problem }
    }
}

impl From<Exit> for ExitCode {
    fn from(exit: Exit) -> Self {
        Self::from(exit as u8)
    }
}

/// An error with an exit code of its own.
#[derive(Debug)]
pub(crate) struct Failure {
    exit: Exit,
    problem: Problem,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.problem.fmt(f)
    }
}

impl std::error::Error for Failure {}
