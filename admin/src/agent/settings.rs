//! Takes a change of settings from its check, through its trial, to its confirmation or its undoing.

use std::collections::VecDeque;
use std::time::Duration;

use manet_config::{Admin, Assignment, Config, Overlay, StoredSettings, StoredTrial};
use manet_problem::{Problem, problem};
use manet_proto::Instant;

use super::driver::{Action, Disk, Event, View};
use crate::message::{MAX_SETTINGS, no_effect};

/// Restarts that a trial outlasts. Settings that crash the node are so undone in the end.
const MAX_RESUMED: u8 = 2;

/// Confirmed changes that are remembered, for an admin who missed the acknowledgement.
const MAX_CONFIRMED: usize = 16;

/// What a step has to work with.
pub(super) struct Context<'a> {
    pub(super) now: Instant,
    pub(super) disk: &'a mut dyn Disk,
    pub(super) actions: &'a mut VecDeque<Action>,
}

impl Context<'_> {
    pub(super) fn tell(&mut self, event: Event) {
        self.actions.push_back(Action::Event(event));
    }
}

/// A change that is not armed yet. A restart ends it.
struct Staged {
    change: u64,
    text: Vec<u8>,
    /// Once all of the text has come and passed its check.
    checked: Option<Overlay>,
}

struct Trial {
    stored: StoredTrial,
    /// When it begins, unless it has.
    begins: Option<Instant>,
    ends: Instant,
}

#[derive(Default)]
pub(super) struct Settings {
    pub(super) overlay: Overlay,
    pub(super) confirmed: Vec<u64>,
    staged: Option<Staged>,
    trial: Option<Trial>,
}

impl Settings {
    /// Reads what is stored, and begins again a trial that a restart has cut short.
    pub(super) fn start(cx: &mut Context) -> Self {
        let StoredSettings { overlay, trial, confirmed } = cx.disk.settings().unwrap_or_default();
        let mut settings = Self { overlay, confirmed, ..Self::default() };
        if let Some(trial) = trial {
            let (change, resumed) = (trial.change, trial.resumed.saturating_add(1));
            let begun = if resumed > MAX_RESUMED {
                Err(Problem::new("the node has restarted too often during its trial", ""))
            } else {
                settings.schedule(cx, StoredTrial { resumed, ..trial }, cx.now)
            };
            if let Err(problem) = begun {
                settings.forget(cx, change, problem.summary());
            }
        }
        settings
    }

    pub(super) fn pending(&self) -> Option<&StoredTrial> {
        self.trial.as_ref().map(|trial| &trial.stored)
    }

    /// Whether `change` is armed, and its settings are not in force yet.
    pub(super) fn is_switching(&self, change: u64, view: &View) -> bool {
        let trial = self.trial.as_ref().filter(|trial| trial.stored.change == change);
        trial.is_some_and(|trial| trial.begins.is_some() || !view.is_on_trial)
    }

    pub(super) fn ensure_no_trial(&self, now: Instant) -> Result<(), Problem> {
        let Some(Trial { stored, ends, .. }) = &self.trial else { return Ok(()) };
        let (change, left) = (stored.change, (*ends - now).as_secs() + 1);
        Err(problem!("change {change:08x} is still on trial", "Try again in {left} s."))
    }

    /// Follows the operator, who may have changed the config or removed what was stored.
    pub(super) fn follow_files(&mut self, cx: &mut Context) -> Result<(), Problem> {
        self.overlay = cx.disk.settings()?.overlay;
        let overruled = self.overlay.take_overruled(&cx.disk.config()?);
        let overruled = overruled.map_err(|mistake| mistake.problem())?;
        if overruled.is_empty() {
            return Ok(());
        }
        overruled.into_iter().for_each(|line| cx.tell(Event::Overruled(line)));
        self.store(cx, self.pending().cloned())
    }

    /// Takes a part of the text of a change.
    pub(super) fn stage(
        &mut self,
        change: u64,
        offset: usize,
        bytes: &[u8],
    ) -> Result<(), Problem> {
        let earlier = self.staged.take().filter(|staged| staged.change == change);
        let mut text = earlier.map(|staged| staged.text).unwrap_or_default();
        if offset > text.len() {
            return Err(interrupted());
        }
        if offset + bytes.len() > MAX_SETTINGS {
            return Err(problem!("the change is too long", "Set fewer things at once."));
        }
        text.truncate(offset);
        text.extend(bytes);
        self.staged = Some(Staged { change, text, checked: None });
        Ok(())
    }

    /// Checks the staged change, and gives a remark if some of it has no effect here.
    pub(super) fn check(
        &mut self,
        cx: &mut Context,
        view: &View,
        admin: Admin,
    ) -> Result<Option<String>, Problem> {
        self.ensure_no_trial(cx.now)?;
        if !view.needs_restart.is_empty() {
            let keys = view.needs_restart.join(", ");
            let fix = "Restart manetd there first, or undo that in its config.";
            return Err(problem!("these wait for a restart in its config: {keys}", "{fix}"));
        }
        self.follow_files(cx)?;
        // A disk that takes no write is found out now, while no node has switched.
        self.store(cx, None)?;
        let staged = self.staged.as_mut().ok_or_else(interrupted)?;
        let (file, mut overlay, mut unused) = (cx.disk.config()?, self.overlay.clone(), Vec::new());
        for line in String::from_utf8_lossy(&staged.text).lines() {
            let assignment = Assignment::parse(line)?;
            if !overlay.set(&file, &assignment)? {
                unused.push(assignment.key().to_owned());
            }
        }
        let config = Config::overlaid(&file, &overlay, "the changed config");
        if !config.map_err(|mistake| mistake.problem())?.admins.contains(&admin) {
            return Err(problem!(
                "`admins` would lack the key that must confirm the change",
                "Add the new key first, and then use that one to remove the old."
            ));
        }
        staged.checked = Some(overlay);
        Ok((!unused.is_empty()).then(|| no_effect(&unused)))
    }

    pub(super) fn arm(
        &mut self,
        cx: &mut Context,
        (change, admin): (u64, Admin),
        begins: Instant,
        seconds: u16,
    ) -> Result<(), Problem> {
        if self.pending().is_some_and(|trial| trial.change == change) {
            return Ok(());
        }
        self.ensure_no_trial(cx.now)?;
        let staged = self.staged.take_if(|staged| staged.change == change);
        let Some(Staged { text, checked: Some(overlay), .. }) = staged else {
            return Err(interrupted());
        };
        if begins < cx.now {
            return Err(problem!("the order to switch came too late", "Try again."));
        }
        self.schedule(cx, StoredTrial { change, overlay, seconds, resumed: 0 }, begins)?;
        let text = String::from_utf8_lossy(&text).replace('\n', " ");
        cx.tell(Event::Armed(change, admin, text));
        Ok(())
    }

    pub(super) fn confirm(
        &mut self,
        cx: &mut Context,
        view: &View,
        change: u64,
    ) -> Result<(), Problem> {
        if self.confirmed.contains(&change) {
            return Ok(());
        }
        let is_tried = !self.is_switching(change, view);
        let Some(trial) = self.pending().filter(|trial| trial.change == change && is_tried) else {
            return Err(problem!("the change is not on trial there", "Its `events` say why."));
        };
        let older = self.confirmed.iter().copied().take(MAX_CONFIRMED - 1);
        let (overlay, confirmed) =
            (trial.overlay.clone(), [change].into_iter().chain(older).collect());
        let stored = StoredSettings { overlay, trial: None, confirmed };
        cx.disk.store_settings(&stored)?;
        (self.overlay, self.confirmed, self.trial) = (stored.overlay, stored.confirmed, None);
        cx.tell(Event::Confirmed(change));
        cx.actions.push_back(Action::Keep);
        Ok(())
    }

    pub(super) fn abort(&mut self, cx: &mut Context, change: u64) {
        self.staged.take_if(|staged| staged.change == change);
        if self.pending().is_some_and(|trial| trial.change == change) {
            self.undo(cx, "the admin has called it off".into());
        }
    }

    /// Ends the trial, if there is one, and goes back to the confirmed settings.
    pub(super) fn undo(&mut self, cx: &mut Context, why: String) {
        let Some(trial) = self.trial.take() else { return };
        self.forget(cx, trial.stored.change, why);
        if trial.begins.is_none() {
            cx.actions.push_back(Action::GoBack);
        }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.trial.as_ref().map(|trial| trial.begins.unwrap_or(trial.ends))
    }

    pub(super) fn on_timer(&mut self, cx: &mut Context) {
        let Some(trial) = &mut self.trial else { return };
        if trial.ends <= cx.now {
            self.undo(cx, "no confirmation came over the new settings".into());
        } else if trial.begins.take_if(|begins| *begins <= cx.now).is_some() {
            cx.tell(Event::OnTrial(trial.stored.change, trial.stored.seconds));
            cx.actions.push_back(Action::BeginTrial);
        }
    }

    fn schedule(
        &mut self,
        cx: &mut Context,
        stored: StoredTrial,
        begins: Instant,
    ) -> Result<(), Problem> {
        self.store(cx, Some(stored.clone()))?;
        let ends = begins + Duration::from_secs(stored.seconds.into());
        self.trial = Some(Trial { stored, begins: Some(begins), ends });
        Ok(())
    }

    /// Going back needs no write. A trial that stays on the disk is not resumed while that takes none.
    fn forget(&self, cx: &mut Context, change: u64, why: String) {
        cx.tell(Event::Undone(change, why));
        if let Err(problem) = self.store(cx, None) {
            cx.tell(Event::CannotStore(problem));
        }
    }

    fn store(&self, cx: &mut Context, trial: Option<StoredTrial>) -> Result<(), Problem> {
        let (overlay, confirmed) = (self.overlay.clone(), self.confirmed.clone());
        cx.disk.store_settings(&StoredSettings { overlay, trial, confirmed })
    }
}

fn interrupted() -> Problem {
    problem!("it has restarted or taken another change meanwhile", "Try again.")
}
