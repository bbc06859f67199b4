//! `manetctl top`: the terminal and its keys. Another thread asks the daemon, so that keys work
//! while a far node keeps it waiting.

mod screen;
mod snapshot;

use std::io::{self, IsTerminal, Write};
use std::sync::mpsc;
use std::time::Duration;

use anyhow::{Result, ensure};
use crossterm::event::{self, Event, KeyCode, KeyEvent, KeyModifiers};
use crossterm::terminal::{
    self, Clear, ClearType, DisableLineWrap, EnableLineWrap, EnterAlternateScreen,
    LeaveAlternateScreen,
};
use crossterm::{cursor, execute, queue};
use manet_problem::problem;

use self::screen::{Pane, Screen};
use self::snapshot::Watcher;
use crate::client::Client;
use crate::words::cut;

/// Between snapshots, here and of another node.
const PERIOD: Duration = Duration::from_millis(500);
const REMOTE_PERIOD: Duration = Duration::from_secs(2);

/// The longest that a new snapshot waits to be drawn.
const POLL_PERIOD: Duration = Duration::from_millis(100);

pub(crate) fn run(client: &Client) -> Result<()> {
    ensure!(
        io::stdout().is_terminal(),
        problem!("top needs a terminal", "For a file or a pipe, use `manetctl events --follow`.")
    );
    let (period, mut watcher) =
        (if client.is_remote() { REMOTE_PERIOD } else { PERIOD }, Watcher::new(client.clone()));
    let mut screen = Screen::new(watcher.look()?);
    let (sender, snapshots) = mpsc::sync_channel(1);
    std::thread::spawn(move || {
        loop {
            std::thread::sleep(period);
            if sender.send(watcher.look()).is_err() {
                break;
            }
        }
    });
    let mut terminal = Terminal::take_over()?;
    loop {
        terminal.draw(&mut screen)?;
        loop {
            if let Ok(snapshot) = snapshots.try_recv() {
                break screen.update(snapshot);
            }
            if event::poll(POLL_PERIOD)? {
                if let Event::Key(key) = event::read()?
                    && !on_key(&mut screen, key)
                {
                    return Ok(());
                }
                break;
            }
        }
    }
}

/// Acts on a key, and says whether `top` is to go on.
fn on_key(screen: &mut Screen, key: KeyEvent) -> bool {
    match key.code {
        KeyCode::Char('c') if key.modifiers.contains(KeyModifiers::CONTROL) => return false,
        KeyCode::Char('q') => return false,
        KeyCode::Char('n') => screen.toggle(Some(Pane::Neighbors)),
        KeyCode::Char('c') => screen.toggle(Some(Pane::Cluster)),
        KeyCode::Char('r') => screen.toggle(Some(Pane::Routes)),
        KeyCode::Char('e') => screen.toggle(Some(Pane::Events)),
        KeyCode::Esc => screen.toggle(None),
        KeyCode::Down | KeyCode::Char('j') => screen.scroll(1),
        KeyCode::Up | KeyCode::Char('k') => screen.scroll(-1),
        KeyCode::PageDown => screen.scroll(20),
        KeyCode::PageUp => screen.scroll(-20),
        _ => {}
    }
    true
}

/// The terminal is as it was once this is dropped.
struct Terminal(io::Stdout);

impl Terminal {
    fn take_over() -> io::Result<Self> {
        terminal::enable_raw_mode()?;
        let mut terminal = Self(io::stdout());
        execute!(terminal.0, EnterAlternateScreen, DisableLineWrap, cursor::Hide)?;
        Ok(terminal)
    }

    fn draw(&mut self, screen: &mut Screen) -> io::Result<()> {
        let ((width, height), mut frame) = (terminal::size()?, Vec::new());
        for (row, (tone, line)) in (0..height).zip(screen.lines(height.into())) {
            queue!(frame, cursor::MoveTo(0, row), Clear(ClearType::UntilNewLine))?;
            frame.extend(tone.paint(&cut(&line, width.into())).bytes());
        }
        self.0.write_all(&frame).and_then(|()| self.0.flush())
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        _ = execute!(self.0, cursor::Show, EnableLineWrap, LeaveAlternateScreen);
        _ = terminal::disable_raw_mode();
    }
}
