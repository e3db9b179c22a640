# Bash completion for mpager, which itself knows its commands, options, policies and runs.
# shellcheck shell=bash

_mpager() {
  # shellcheck disable=SC2034 # _init_completion sets all four
  local cur prev words cword
  _init_completion -n := || return

  local answer
  mapfile -t answer < <("${1/#\~/$HOME}" complete -- "${words[@]:1:cword-1}" "$cur" 2>/dev/null)
  # Readline takes : and = for the end of a word, and replaces only what follows.
  local kept=${cur%"${cur##*[:=]}"}
  cur=${cur#--*=}
  case ${answer[0]-} in
    files) _filedir ;;
    folders) _filedir -d ;;
    users) mapfile -t COMPREPLY < <(compgen -u -- "$cur") ;;
    command\ *) _mpager_command "${words[@]:0:${answer[0]#* }}" ;;
    words)
      answer=("${answer[@]:1}")
      COMPREPLY=("${answer[@]#"$kept"}")
      [[ ${COMPREPLY[0]-} != *= ]] || compopt -o nospace
      ;;
  esac
}

# Hands over to the completion of the program that follows these words. COMP_WORDS may have them in
# more pieces.
_mpager_command() {
  local IFS='' offset=0
  while [[ ${COMP_WORDS[*]:0:offset} != "$*" ]] && ((offset < COMP_CWORD)); do
    ((++offset))
  done
  IFS=$' \t\n'
  _command_offset "$offset"
}

complete -F _mpager mpager
