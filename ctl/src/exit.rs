//! The exit codes, which let a script tell one failure from another.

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
    pub(crate) fn because(self, problem: Problem) -> Failure {
        Failure { exit: self, problem }
    }
}

/// A problem, and the exit code that it leads to.
#[derive(Debug, derive_more::Display)]
#[display("{problem}")]
pub(crate) struct Failure {
    pub(crate) exit: Exit,
    pub(crate) problem: Problem,
}

impl std::error::Error for Failure {}
