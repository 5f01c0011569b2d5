"""Types lines into an interactive shell on a terminal, and presses Enter after each.

Usage: press-tab.py SHELL LINE...   A line holds a tab where Tab is pressed. Prints what the terminal showed.
"""
import os
import pty
import sys

START = {
    'bash': (['bash', '--norc', '-i'], 'source <(yore completion bash); HISTFILE='),
    'zsh': (['zsh', '-f', '-i'], 'autoload compinit; compinit -u -D; source <(yore completion zsh)'),
    'fish': (['fish', '--no-config', '--private', '-i'], 'set fish_autosuggestion_enabled 0; yore completion fish | source'),
}
command, setup = START[sys.argv[1]]
pid, terminal = pty.fork()
if pid == 0:
    os.execvpe(command[0], command, {**os.environ, 'TERM': 'dumb', 'LC_ALL': 'C.UTF-8', 'INPUTRC': '/dev/null'})

shown = b''
for number, line in enumerate([setup, *sys.argv[2:]]):
    # The quotes keep the echo of the typing from passing for the output.
    os.write(terminal, f"{line}; echo do''ne-{number}.\r".encode())
    while f'done-{number}.'.encode() not in shown:
        shown += os.read(terminal, 65536)
os.close(terminal)
sys.stdout.buffer.write(shown)
