# A NixOS module that runs the single file beside Basil. Untested: only its syntax is checked.
# Put basil-jwks-bridge.mjs, which `npm run bundle` makes, next to this file.
{ pkgs, ... }:
{
  # Basil's default socket is hidden by its PrivateTmp, and open to its own user alone.
  services.basil.settings = {
    socket = "/run/basil/basil.sock";
    socketMode = "0660";
    socketGroup = "basil";
  };

  # Whoever takes this port chooses the keys, so systemd holds it, also while the bridge is down.
  systemd.sockets.basil-jwks-bridge = {
    wantedBy = [ "sockets.target" ];
    listenStreams = [ "127.0.0.1:8210" ];
    socketConfig = {
      FlushPending = true;
      TriggerLimitIntervalSec = 0;
    };
  };

  systemd.services.basil-jwks-bridge = {
    wantedBy = [ "multi-user.target" ];
    after = [ "basil-agent.service" ];
    startLimitIntervalSec = 0;
    environment = {
      BASIL_JWKS_BRIDGE_SOCKET = "/run/basil/basil.sock";
      BASIL_JWKS_BRIDGE_LISTEN = "127.0.0.1:8210";
    };
    serviceConfig = {
      ExecStart = "${pkgs.nodejs}/bin/node ${./basil-jwks-bridge.mjs} serve";
      DynamicUser = true;
      SupplementaryGroups = [ "basil" ];
      # Each connection starts a service that is down, so pause after every failure.
      ExecStopPost = "/bin/sh -c '[ $$SERVICE_RESULT = success ] || sleep 1'";
      Restart = "on-failure";
      RestartPreventExitStatus = 2;
    };
  };
}
