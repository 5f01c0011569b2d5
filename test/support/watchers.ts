/**
 * Bash for a script that runs in the root of a mount. `listen PATH...` starts to watch. `heard` stops, and prints each
 * distinct event, sorted. It touches a file outside the mount, whose event shows that all earlier ones have been read.
 */
export const LISTEN = `
listen() {
  local events=modify,close_write,create,delete,move,attrib,delete_self
  outside=$(dirname "$PWD"); touch "$outside/marker" "$outside/ready"
  inotifywait -m -e $events --format '%w %e %f' "$@" "$outside/marker" > "$outside/heard" 2> "$outside/ready" &
  listener=$!
  until grep -q established "$outside/ready"; do sleep 0.02; done
}
heard() {
  touch "$outside/marker"
  until grep -q marker "$outside/heard"; do sleep 0.02; done
  kill $listener
  grep -v marker "$outside/heard" | sed 's/ $//' | sort -u
}`;
