"""A campaign as a process: planning it, starting or resuming it, and what goes on around the control loop."""
